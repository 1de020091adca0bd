/**
 * RFC 9497 as @noble/curves has it, over a group whose secret operations are libsodium's. Those
 * are constant-time code, and ten times as quick as BigInt arithmetic.
 */

import { expand_message_xmd } from "@noble/curves/abstract/hash-to-curve.js";
import { createOPRF, type OPRF } from "@noble/curves/abstract/oprf.js";
import { ristretto255, ristretto255_hasher, ristretto255_oprf } from "@noble/curves/ed25519.js";
import { sha512 } from "@noble/hashes/sha2.js";
import sodium from "libsodium-wrappers-sumo";

const { Point } = ristretto255;
type Point = InstanceType<typeof Point>;

/** As much of a point as the VOPRF uses. Converting is dear, so it keeps each form that it had. */
class Element {
  static readonly BASE = new Element(Point.BASE);
  static readonly ZERO = new Element(Point.ZERO);
  static readonly Fp = Point.Fp;
  static readonly Fn = Point.Fn;
  static readonly fromBytes = (bytes: Uint8Array) => new Element(Point.fromBytes(bytes), bytes);
  static readonly fromHex = (hex: string) => new Element(Point.fromHex(hex));
  static readonly fromAffine = (affine: Parameters<typeof Point.fromAffine>[0]) =>
    new Element(Point.fromAffine(affine));

  #point: Point | undefined;
  #bytes: Uint8Array | undefined;

  constructor(point: Point | undefined, bytes?: Uint8Array) {
    this.#point = point;
    this.#bytes = bytes;
  }

  toBytes(): Uint8Array {
    return (this.#bytes ??= this.#decoded.toBytes());
  }

  equals(other: Element): boolean {
    return sodium.memcmp(this.toBytes(), other.toBytes());
  }

  multiply(scalar: bigint): Element {
    const factor = Point.Fn.toBytes(scalar);
    return new Element(undefined, sodium.crypto_scalarmult_ristretto255(factor, this.toBytes()));
  }

  // These three serve the check of a proof, in which all is public.
  add(other: Element): Element {
    return new Element(this.#decoded.add(other.#decoded));
  }

  double(): Element {
    return new Element(this.#decoded.double());
  }

  negate(): Element {
    return new Element(this.#decoded.negate());
  }

  get #decoded(): Point {
    return (this.#point ??= Point.fromBytes(this.toBytes()));
  }
}

export async function suite(): Promise<OPRF> {
  await sodium.ready;
  return createOPRF<Point>({
    name: ristretto255_oprf.name,
    Point: Element as unknown as typeof Point,
    hash: sha512,
    hashToScalar: (message, options) => ristretto255_hasher.hashToScalar(message, options),
    hashToGroup(message, { DST }) {
      const uniform = expand_message_xmd(message, DST, 64, sha512);
      const bytes = sodium.crypto_core_ristretto255_from_hash(uniform);
      return new Element(undefined, bytes) as unknown as Point;
    },
  });
}
