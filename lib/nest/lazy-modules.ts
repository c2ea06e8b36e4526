import type { LazyModuleLoader } from '@nestjs/core';
import { runAsNobody } from '../subject/current-caller';

/** Calls `onLoaded` once for each lazy module, before anyone gets it, and again until that has not thrown. */
export function watchLazyModules(loader: LazyModuleLoader, onLoaded: () => void): void {
  const load = loader.load.bind(loader);
  const seen = new WeakSet<object>();
  loader.load = async (...args) => {
    // Its providers serve everyone, so what they start must not belong to the caller who happened to load them.
    const module = await runAsNobody(() => load(...args));
    if (module && !seen.has(module)) {
      onLoaded();
      seen.add(module);
    }
    return module;
  };
}
