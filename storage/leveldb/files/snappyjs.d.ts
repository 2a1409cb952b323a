// The part of snappyjs that is used; the package has no types.
declare module 'snappyjs' {
  export function uncompress(compressed: Buffer): Buffer;
}
