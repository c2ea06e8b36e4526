// Loaded into the sample: kills it halfway through writing any file that holds the word below.
const fs = process.getBuiltinModule('node:fs');
const { writeFileSync } = fs;

fs.writeFileSync = (path, data, options) => {
  if (!Buffer.from(data).includes('FATAL-ORDER')) return writeFileSync(path, data, options);
  writeFileSync(path, data.slice(0, data.length / 2), options);
  process.kill(process.pid, 'SIGKILL');
};
