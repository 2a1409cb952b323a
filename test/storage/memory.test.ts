import { MemoryStore } from '../../storage/memory/store.js';
import { storeContract } from './contract.js';

storeContract(async () => new MemoryStore());
