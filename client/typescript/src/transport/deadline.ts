// Timers overflow at 2^31 ms.
const LONGEST_MS = 2e9;

export class Deadline {
  private constructor(private readonly at: number) {}

  static after(seconds: number): Deadline {
    return new Deadline(performance.now() + 1000 * seconds);
  }

  get leftMs(): number {
    return Math.min(LONGEST_MS, Math.max(0, this.at - performance.now()));
  }

  get left(): number {
    return this.leftMs / 1000;
  }

  get passed(): boolean {
    return !this.leftMs;
  }

  within(seconds: number): Deadline {
    return new Deadline(Math.min(this.at, Deadline.after(seconds).at));
  }

  extended(seconds: number): Deadline {
    return new Deadline(this.at + 1000 * seconds);
  }
}
