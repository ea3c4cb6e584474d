// Cap'n Proto's encoding, which https://capnproto.org/encoding.html describes, for the code that
// goes below capnp-es. `capnp compile -ocapnp wire.capnp` prints where each field lies, and those
// places never change as a schema grows.

export const wordBytes = 8;

/** The low two bits of a pointer. */
export const PointerKind = { struct: 0, list: 1, far: 2 } as const;

/** The low three bits of the second half of a list's pointer. */
export const Elements = { bytes: 2, pointers: 6, structs: 7 } as const;

/** By those three bits, for all but structs. */
export const elementBits = [0, 1, 8, 16, 32, 64, 64] as const;
