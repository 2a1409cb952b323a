import { messageOf } from '../event/errors.js';

/** Waits for the import of a package that an install may have left out, and says what to do if it has. */
export async function loadOptional<Module>(
  name: string,
  loading: Promise<Module>,
  feature = 'this storage',
): Promise<Module> {
  try {
    return await loading;
  } catch (error) {
    const absent = (error as NodeJS.ErrnoException).code === 'ERR_MODULE_NOT_FOUND';
    const cause = absent ? 'is not installed' : `does not load (${messageOf(error).split('\n')[0]})`;
    throw new Error(`${feature} needs the package ${name}, which ${cause}: run "npm install ${name}"`);
  }
}
