/** The base of every error that starpir throws. A message gives the cause, then the remedy. */
export class StarpirError extends Error {
  override readonly name: string = this.constructor.name;
}

/** No such dataset or item. */
export class NotFoundError extends StarpirError {}

/** Bad arguments or parameters. */
export class InputError extends StarpirError {}

/** A key is not valid for its table's key type, so it is neither listed nor absent. */
export class InvalidKeyError extends InputError {
  readonly #invalid: Map<string, string>;
  readonly #rows: Map<string, Record<string, string>[]>;

  constructor(
    message: string,
    invalid = new Map<string, string>(),
    rows = new Map<string, Record<string, string>[]>(),
  ) {
    super(message);
    // Not as properties, which logging an error would print.
    this.#invalid = invalid;
    this.#rows = rows;
  }

  /** The reason for each invalid key of the lookup. */
  get invalid(): Map<string, string> {
    return this.#invalid;
  }

  /** The results of its other keys. */
  get rows(): Map<string, Record<string, string>[]> {
    return this.#rows;
  }
}

/** A configuration, key or certificate that cannot be used. */
export class ConfigError extends InputError {}

export type Reason =
  | "length"
  | "signature"
  | "padding"
  | "format"
  | "malformed"
  | "digest"
  | "proof"
  | "seal"
  | "superseded";

/** Bytes that do not parse or do not verify. */
export class FormatError extends InputError {
  constructor(
    message: string,
    readonly reason: Reason = "malformed",
  ) {
    super(message);
  }
}

/** Too many nodes failed, or the beacon is unavailable. */
export class UnavailableError extends StarpirError {}

/** The decoder tried as many candidates as it may, and none verified. */
export class SearchBudgetError extends UnavailableError {}

/** This client's certificate is not allowed to do this. */
export class DeniedError extends StarpirError {}

/** The client's credits are spent until `renews`. */
export class QuotaError extends DeniedError {
  constructor(
    message: string,
    readonly renews: Date,
  ) {
    super(message);
  }
}
