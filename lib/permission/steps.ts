/** Long work that stops now and then, so that whoever runs it may let other work in between. */
export type Steps<T> = Generator<void, T, void>;

/** For loops whose turns are too short to stop after each. */
export function isTimeToYield(turn: number): boolean {
  return turn % 256 === 255;
}

export function atOnce<T>(steps: Steps<T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}
