/** What per-address limits count by: an IPv4 address, or the /64 that one IPv6 subscriber usually holds. */
export function addressGroup(address: string): string {
  if (!address.includes(':')) return address;
  if (address.includes('.')) return address.slice(address.lastIndexOf(':') + 1);
  const [left = [], right = []] = address.split('::').map((half) => (half ? half.split(':') : []));
  const zeros: string[] = Array(Math.max(0, 8 - left.length - right.length)).fill('0');
  return [...left, ...zeros, ...right].slice(0, 4).join(':');
}
