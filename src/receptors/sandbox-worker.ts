// Runs one receptor in QuickJS, with a new runtime for each carrier. Its calls block this thread until they are answered.
import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import RELEASE_SYNC from '@jitl/quickjs-wasmfile-release-sync';
import {
  newQuickJSWASMModuleFromVariant,
  newVariant,
  type QuickJSHandle,
  type QuickJSSyncVariant,
} from 'quickjs-emscripten-core';
import type { FromSandbox, SandboxInput, SandboxSetup } from './sandbox.js';

const PAGES_PER_MIB = 16;
/** What the build's memory starts with: its data, its stack and a first heap. */
const BASE_MIB = 16;
const STACK_BYTES = 256 * 1024;

/** Runs before the receptor, and leaves it no chance but through the host. Returns what calls the receptor. */
const PRELUDE = `(ask) => {
  const { parse, stringify } = JSON;
  const call = (name) => (...args) => {
    const { value, error } = parse(ask(stringify([name, ...args])));
    if (error !== undefined) throw new Error(error);
    return value;
  };
  const host = Object.freeze({ now: call('clock'), random: call('random'), fetch: call('network'), readFile: call('filesystem'), model: call('model') });
  Math.random = host.random;
  return async (module, carrier) => {
    const { default: receive } = await module;
    if (typeof receive !== 'function') throw new Error('its default export is not a function');
    return stringify((await receive(parse(carrier), host)) ?? []) ?? 'null';
  };
}`;

const { code, name, memoryMb, answers, answered } = workerData as SandboxSetup & {
  answers: MessagePort;
  answered: Int32Array;
};
// QuickJS takes its time zone from here, and a replay may run in another.
Date.prototype.getTimezoneOffset = (): number => 0;
// QuickJS's own limit miscounts in this build, so the bound is the WebAssembly memory's.
const wasmMemory = new WebAssembly.Memory({
  initial: BASE_MIB * PAGES_PER_MIB,
  maximum: (BASE_MIB + memoryMb) * PAGES_PER_MIB,
});
// The package's types describe its CommonJS build, whose default export is wrapped.
const variant = RELEASE_SYNC as unknown as QuickJSSyncVariant;
const quickJs = await newQuickJSWASMModuleFromVariant(newVariant(variant, { wasmMemory }));
const tell = (message: FromSandbox): void => parentPort?.postMessage(message);

function ask(call: string): string {
  Atomics.store(answered, 0, 0);
  tell({ call });
  Atomics.wait(answered, 0, 0);
  return receiveMessageOnPort(answers)?.message;
}

/** After a failure the thread is ended, so only success has to free anything. */
function run({ carrier, frozenAt }: SandboxInput): FromSandbox {
  // QuickJS reads the time from here, by whichever way a receptor asks.
  Date.now = (): number => frozenAt;
  const runtime = quickJs.newRuntime({ maxStackSizeBytes: STACK_BYTES });
  const context = runtime.newContext();
  const handles: QuickJSHandle[] = [];
  const kept = (handle: QuickJSHandle): QuickJSHandle => handles[handles.push(handle) - 1] as QuickJSHandle;
  const asker = kept(context.newFunction('ask', (call) => context.newString(ask(context.getString(call)))));
  const prelude = kept(context.evalCode(PRELUDE).unwrap());
  const invoke = kept(context.callFunction(prelude, context.undefined, asker).unwrap());
  const module = kept(context.evalCode(code, `${name}.js`, { type: 'module' }).unwrap());
  const promise = kept(
    context.callFunction(invoke, context.undefined, module, kept(context.newString(carrier))).unwrap(),
  );
  runtime.executePendingJobs().unwrap();
  const state = context.getPromiseState(promise);
  if (state.type === 'pending') return { thrown: 'it waits for something that never comes' };
  const result = context.getString(kept(context.unwrapResult(state)));
  for (const handle of handles) handle.dispose();
  context.dispose();
  runtime.dispose();
  return { result };
}

parentPort?.on('message', (input: SandboxInput) => {
  try {
    tell(run(input));
  } catch (error) {
    const { name: type, message } = error as Error;
    // With no memory left, QuickJS may not even be able to make the error that says so.
    const isFull =
      wasmMemory.buffer.byteLength >= (BASE_MIB + memoryMb - 1) * 2 ** 20 && !/\w/.test(message.replace('null', ''));
    tell({ thrown: `${type}: ${isFull ? 'out of memory' : message}` });
  }
});
tell({ ready: true });
