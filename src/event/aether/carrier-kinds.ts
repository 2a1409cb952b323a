export const CARRIER_KIND = 4100;
export const PROTOCOL_KIND = 4101;
export const HOP_KIND = 4102;

/** The tenant that is open to all. */
export const COMMONS = 'commons';
/** How a membrane's note on a reduced copy begins. */
export const COPY_NOTE = 'membrane: ';
