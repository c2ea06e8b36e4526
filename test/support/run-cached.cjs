// Runs the bundle beside a copy of this file. The first process leaves its compiled code for the later ones.
/* global __filename */
const { existsSync, readFileSync, renameSync, writeFileSync } = process.getBuiltinModule('node:fs');
const { Script } = process.getBuiltinModule('node:vm');
const { Server } = process.getBuiltinModule('node:net');

const [filename, cache] = [`${__filename}.bundle`, `${__filename}.cache`];
const cachedData = existsSync(cache) ? readFileSync(cache) : undefined;
const script = new Script(`(function (require, module, exports) {${readFileSync(filename, 'utf8')}\n})`, {
  filename,
  cachedData,
});

if (!cachedData) {
  // When the application starts to listen, all that a boot needs is compiled.
  const { listen } = Server.prototype;
  Server.prototype.listen = function (...args) {
    Server.prototype.listen = listen;
    writeFileSync(`${cache}.${process.pid}`, script.createCachedData());
    renameSync(`${cache}.${process.pid}`, cache);
    return listen.apply(this, args);
  };
}
script.runInThisContext()(require, module, exports);
