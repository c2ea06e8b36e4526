export interface Argon2Cost {
  /** KiB of memory. */
  memoryCost: number;
  /** Passes over that memory. */
  timeCost: number;
  /** Lanes. */
  parallelism: number;
}

const MAX_MEMORY = 256 * 1024;
const MAX_PASSES = 32;
const MAX_LANES = 16;
const MAX_WORK = 2 * 1024 * 1024;

/** The limit that a cost breaks, if any. New hashes and stored ones share the limits, so what we write we can read. */
export function brokenArgon2Limit({ memoryCost, timeCost, parallelism }: Argon2Cost): string | undefined {
  if (parallelism < 1 || parallelism > MAX_LANES) return `parallelism must be from 1 to ${MAX_LANES}`;
  if (timeCost < 1 || timeCost > MAX_PASSES) return `timeCost must be from 1 to ${MAX_PASSES}`;
  if (memoryCost < 8 * parallelism || memoryCost > MAX_MEMORY) {
    return `memoryCost must be from 8 KiB per lane to ${MAX_MEMORY} KiB`;
  }
  if (memoryCost * timeCost > MAX_WORK) return `memoryCost times timeCost must be at most ${MAX_WORK}`;
  return undefined;
}
