import fc from 'fast-check';
import './borrowing.js';

fc.configureGlobal({ seed: 20_260_201 });
