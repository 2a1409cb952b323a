export const CARRIER_KIND = 4100;
export const PROTOCOL_KIND = 4101;
export const HOP_KIND = 4102;
