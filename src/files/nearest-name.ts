/** Without what tells `relayKey`, `relay_key` and `Relay-Key` apart. */
export function folded(name: string): string {
  return name.toLowerCase().replace(/[-_ ]/g, '');
}

/** Letters added, dropped, changed or swapped with a neighbour. Anything above `most` counts as one more than that. */
function slips(a: string, b: string, most: number): number {
  if (Math.abs(a.length - b.length) > most) return most + 1;
  let same = 0;
  while (same < a.length && a[same] === b[same]) same++;
  if (same === a.length && same === b.length) return 0;
  if (most === 0) return 1;
  const skipping = (inA: number, inB: number): number => 1 + slips(a.slice(same + inA), b.slice(same + inB), most - 1);
  const isSwap = a[same] === b[same + 1] && a[same + 1] === b[same];
  return Math.min(skipping(1, 0), skipping(0, 1), skipping(1, 1), isSwap ? skipping(2, 2) : Infinity);
}

/** The name that was most likely meant, if any is close. */
export function nearestName<Name extends string>(typed: string, names: Iterable<Name>): Name | undefined {
  const given = folded(typed);
  let best: { name: Name; distance: number } | undefined;
  for (const name of names) {
    const right = folded(name);
    const most = Math.max(right.length, given.length) <= 5 ? 1 : 2;
    // As `relayKeyHex` is to `relayKey`.
    const distance = Math.min(slips(given, right, most), right.length > 5 && given.startsWith(right) ? most : Infinity);
    if (distance <= most && distance < (best?.distance ?? Infinity)) best = { name, distance };
  }
  return best?.name;
}

/** The end of a message about an unknown name. */
export function suggestion(name: string | undefined): string {
  return name === undefined ? '' : `; did you mean ${name}?`;
}
