// Puts the sample's clock ten minutes ahead, once the file that CLOCK_FILE names exists.
const { existsSync } = process.getBuiltinModule('node:fs');
const { now } = Date;
Date.now = () => now() + (existsSync(process.env.CLOCK_FILE) ? 10 * 60_000 : 0);
