import type { Answers } from "./answers.js";
import { Code, type Word } from "./code.js";
import type { Decoder, Work } from "./decoder.js";
import { nonzero } from "./field.js";
import { Corrector } from "./solvers.js";

/** `lying` nodes are proven wrong, if at most 2b+r nodes are bad. A `suspect` may be framed. */
export interface Blame {
  readonly lying: Set<number>;
  readonly suspect: Set<number>;
}

/** Judges every answer against the accepted slots. `failed` nodes are known not to be honest. */
export function* judge(
  { answers, trusted }: Decoder,
  failed: readonly number[],
  blame: Blame,
): Work<void> {
  const { params, nodes } = answers;
  const absent = params.nodes.filter((node) => !nodes.includes(node));
  const maybeHonest = absent.filter((node) => !failed.includes(node)).length;
  for (const [s, relied] of trusted.entries()) {
    if (relied.length === nodes.length) continue;
    const wrong = (yield* nearest(answers, s)) ?? (yield* differing(answers, s, relied));
    // Past the second bound, bad nodes could shift the noise and outvote the honest ones.
    const proven =
      2 * wrong.size + absent.length <= params.spare && wrong.size + maybeHonest <= params.rho;
    for (const node of wrong) (proven ? blame.lying : blame.suspect).add(node);
  }
}

/** Round s without the slot's terms, which leaves the noise. */
function* noise(answers: Answers, s: number): Generator<Word> {
  const { d, rho } = answers.params;
  for (const block of answers.blocks()) {
    yield answers.word(answers.nodes, s, block, d, answers.load(block).slice(-(s + 1) * rho));
  }
}

function* nearest(answers: Answers, s: number): Work<Set<number> | undefined> {
  const corrector = new Corrector(new Code(answers.nodes, answers.params.d));
  for (const word of noise(answers, s)) {
    yield;
    if (!corrector.solve(word, 1)) return undefined;
  }
  return corrector.wrong;
}

function* differing(answers: Answers, s: number, relied: readonly number[]): Work<Set<number>> {
  const basis = relied.slice(0, answers.params.d);
  const others = answers.nodes.filter((node) => !basis.includes(node));
  const codes = others.map((node) => new Code([...basis, node], basis.length));
  const wrong = new Set<number>();
  for (const word of noise(answers, s)) {
    yield;
    codes.forEach((code, i) => {
      if (code.syndromes(word).some(nonzero)) wrong.add(others[i]);
    });
  }
  return wrong;
}
