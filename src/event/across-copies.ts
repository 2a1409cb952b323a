// aether-relay and aether-client each hold a copy of the SDK, and one program may load both. Names that are passed here
// are how the copies know each other, so they must not change.

/** Makes `instanceof` hold for an instance of another copy's class of this name, too. */
export function shareClass(shared: { readonly prototype: object }, name: string): void {
  const brand = Symbol.for(`aether.class.${name}`);
  Object.defineProperty(shared.prototype, brand, { value: true });
  Object.defineProperty(shared, Symbol.hasInstance, {
    value(this: object, value: Record<symbol, unknown> | null | undefined): boolean {
      // A user's subclass inherits this method, and must not claim all of its parent's instances.
      return this === shared ? value?.[brand] === true : Function.prototype[Symbol.hasInstance].call(this, value);
    },
  });
}

/** The value of this name that the first copy to be loaded gave. */
export function shareValue<Value>(name: string, initial: Value): Value {
  const [values, key] = [globalThis as Record<symbol, unknown>, Symbol.for(`aether.value.${name}`)];
  if (!(key in values)) Object.defineProperty(values, key, { value: initial });
  return values[key] as Value;
}
