import { asBytes, asTimeout, TIMEOUT_RULE, type Config } from "../config/config.js";
import { InputError } from "../errors.js";
import type { Manifest } from "../formats/manifest.js";
import { Params } from "../scheme/params.js";
import { printable } from "../text.js";

export interface Timeout {
  /** Seconds for the whole call. The default is the configuration's, and grows with the download. */
  readonly timeout?: number;
}

export interface Options extends Timeout {
  /** Wait for every node and judge each one. No server can tell whether the result verified. */
  readonly audit?: boolean;
  /** Ask n-2b-r nodes, and more only if one is late or the result does not verify. */
  readonly thrifty?: boolean;
  /** On a plain dataset: how many nodes may collude. */
  readonly t?: number;
  /** On a plain dataset: how many nodes may lie. */
  readonly b?: number;
  /** On a plain dataset: how many nodes may stay silent. */
  readonly r?: number;
  /**
   * Hide a file only among those of up to this many bytes, and download less. 0 hides it among
   * all, whatever the configuration says.
   */
  readonly cover?: number;
  /** Called as the answers arrive, with the bytes received and the bytes expected. */
  readonly progress?: (received: number, expected: number) => void;
}

const KNOWN = ["timeout", "audit", "thrifty", "t", "b", "r", "cover", "progress"];

/** A plain copy. A misspelt `t` would otherwise lower the caller's privacy without a word. */
export function checkedOptions(options: unknown, known = KNOWN): Options {
  if (typeof options !== "object" || !options)
    throw new InputError("Pass the options as an object.");
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) {
    throw new InputError(
      `There is no option '${printable(unknown, 40)}'. The options are ${known.join(", ")}.`,
    );
  }
  const given = options as Options;
  const [timeout, t, b, r, cover] = [given.timeout, given.t, given.b, given.r, given.cover].map(
    (each) => each ?? undefined,
  );
  const [audit, thrifty] = [given.audit, given.thrifty].map(Boolean);
  if (timeout !== undefined && !asTimeout(timeout))
    throw new InputError(`The timeout must be ${TIMEOUT_RULE}.`);
  if (![t, b, r].every((each) => Number.isInteger(each ?? 0))) {
    throw new InputError("t, b and r count nodes. Pass whole numbers.");
  }
  if (audit && thrifty)
    throw new InputError("An audit asks every node, so it cannot be thrifty. Choose one.");
  if (asBytes(cover ?? 0) === undefined)
    throw new InputError("cover is a number of bytes. Pass a whole number, such as 65536.");
  const progress = given.progress ?? undefined;
  if (progress !== undefined && typeof progress !== "function")
    throw new InputError("progress must be a function of two numbers.");
  return { timeout, audit, thrifty, t, b, r, cover, progress };
}

/** The parameters of a request. No server can take them below the client's own floors. */
export function trust(
  { name, mode, params }: Manifest,
  options: Options,
  floors: Config["floors"],
): Params {
  const [t, b, r] = (["t", "b", "r"] as const).map((letter) => {
    const floor = floors[letter];
    const chosen = options[letter] ?? Math.max(params[letter], floor);
    if (chosen < floor) {
      throw new InputError(
        `${letter}=${chosen} is below this client's floor of ${floor}. Ask for more, or lower min_${letter} in client.toml.`,
      );
    }
    if (mode !== "plain" && chosen !== params[letter]) {
      const remedy =
        params[letter] < floor
          ? `This client's floor is ${floor}; ask the owner to publish it with that.`
          : `Leave out ${letter}.`;
      throw new InputError(
        `The publisher fixed ${letter}=${params[letter]} for the ${mode} dataset '${name}'. ${remedy}`,
      );
    }
    return chosen;
  });
  return new Params(params.n, params.k, t, b, r);
}
