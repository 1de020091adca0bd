import { dirname, resolve } from "node:path";
import { ConfigError } from "../errors.js";
import { MAX_TIMEOUT_SECONDS } from "../limits.js";
import { parseSize } from "../text.js";
import {
  loadCredentials,
  parseCredentials,
  PARTS,
  type Credentials,
  type Files,
  type Part,
} from "./credentials.js";
import { Section } from "./reader.js";
import { fileSource, valueSource } from "./sources.js";

export interface Config {
  /** Where the credentials are read again when they change, if they came from files. */
  readonly files?: Files;
  readonly credentials: Credentials;
  /** A `t` of 0 stands for that of the description. */
  readonly floors: Readonly<Record<"t" | "b" | "r", number>>;
  readonly timeout: number;
  readonly cover: number;
  /** Without this folder, nothing is kept on disk. */
  readonly state: string | undefined;
}

/** The settings of client.toml that name no credential. */
export interface Settings {
  /** The lowest `t` accepted. The default is the description's. */
  readonly minT?: number;
  /** The lowest `b` accepted. */
  readonly minB?: number;
  /** The lowest `r` accepted. */
  readonly minR?: number;
  /** Seconds for a call, 30 by default. */
  readonly timeout?: number;
  /** The cover of calls that give none: bytes, or text such as "64KiB". */
  readonly cover?: number | string;
  /** A folder for the record of the versions used. Without one, it ends with the client. */
  readonly state?: string;
  /** Ignored: this client keeps answers in memory. */
  readonly spool?: string;
}

/** The contents of cluster.toml, tls.crt and tls.key. */
export type GivenCredentials = Readonly<Record<Part, string | Uint8Array>>;

const SETTINGS = ["timeout", "cover", "state", "spool"];
const FLOORS_IN_FILES = ["min_t", "min_b", "min_r"];
const FLOORS_IN_CODE = ["minT", "minB", "minR"];
const VARIABLES = {
  cluster: "STARPIR_CLUSTER_TOML",
  certificate: "STARPIR_CERTIFICATE_PEM",
  key: "STARPIR_KEY_PEM",
};

export const TIMEOUT_RULE = `above 0 and at most ${MAX_TIMEOUT_SECONDS} seconds`;

export function asTimeout(value: unknown): number | undefined {
  return typeof value === "number" && value > 0 && value <= MAX_TIMEOUT_SECONDS ? value : undefined;
}

export function asBytes(value: unknown): number | undefined {
  return Number.isSafeInteger(value) && Number(value) >= 0 ? Number(value) : undefined;
}

/** The file at `path`; without one, the file that STARPIR_CONFIG names, or else the environment. */
export function findConfig(path: unknown = process.env.STARPIR_CONFIG || undefined): Config {
  if (path && typeof path === "string") return loadConfig(path);
  if (path === undefined && PARTS.some((part) => process.env[VARIABLES[part]]))
    return environmentConfig({});
  throw new ConfigError(
    "No configuration was given. Pass the path of client.toml as a string, set STARPIR_CONFIG, " +
      "or use Client.fromCredentials.",
  );
}

export function loadConfig(path: string): Config {
  const document = Section.parse(fileSource(path), [...PARTS, ...SETTINGS, ...FLOORS_IN_FILES]);
  const beside = (key: string, fallback: string) =>
    resolve(dirname(path), pathIn(document, key, fallback));
  const files = {
    cluster: beside("cluster", "cluster.toml"),
    certificate: beside("certificate", "tls.crt"),
    key: beside("key", "tls.key"),
  };
  return {
    files,
    credentials: loadCredentials(files),
    ...settingsIn(document, FLOORS_IN_FILES),
    state: beside("state", "state"),
  };
}

export function givenConfig(given: GivenCredentials & Settings): Config {
  const section = Section.of(given, [...PARTS, ...SETTINGS, ...FLOORS_IN_CODE]);
  return inMemory(section, "", (part) => [`the ${part} argument`, given[part]]);
}

export function environmentConfig(settings: Settings): Config {
  const section = Section.of(settings, [...SETTINGS, ...FLOORS_IN_CODE]);
  const missing = Object.values(VARIABLES).filter((name) => !process.env[name]);
  if (missing.length) {
    throw new ConfigError(
      `The environment lacks ${missing.join(" and ")}. Set each to the contents of its file.`,
    );
  }
  return inMemory(section, process.env.STARPIR_STATE ?? "", (part) => [
    VARIABLES[part],
    process.env[VARIABLES[part]],
  ]);
}

function inMemory(
  section: Section,
  defaultState: string,
  find: (part: Part) => [name: string, value: unknown],
): Config {
  const state = pathIn(section, "state", defaultState);
  return {
    credentials: parseCredentials((part) => valueSource(...find(part), part !== "cluster")),
    ...settingsIn(section, FLOORS_IN_CODE),
    state: state ? resolve(state) : undefined,
  };
}

function pathIn(section: Section, key: string, fallback: string): string {
  return section.text(key, "a path", /^[^\0]*$/, fallback);
}

function settingsIn(
  section: Section,
  [t, b, r]: readonly string[],
): Pick<Config, "floors" | "timeout" | "cover"> {
  const asSize = (value: unknown) => asBytes(typeof value === "string" ? parseSize(value) : value);
  return {
    floors: {
      t: section.integer(t, 1, 0),
      b: section.integer(b, 0, 0),
      r: section.integer(r, 0, 0),
    },
    timeout: section.get("timeout", TIMEOUT_RULE, asTimeout, 30),
    cover: section.get("cover", 'a number of bytes, or a size such as "64KiB"', asSize, 0),
  };
}
