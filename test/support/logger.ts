/** A logger for Nest or the core that keeps what it is given. */
export function recordingLogger() {
  const lines: { level: string; message: string }[] = [];
  const record = (level: string) => (message: unknown) => void lines.push({ level, message: String(message) });
  return {
    lines,
    text: (level?: string) =>
      lines
        .filter((line) => !level || line.level === level)
        .map((line) => line.message)
        .join('\n'),
    error: record('error'),
    warn: record('warn'),
    log: record('log'),
    debug: record('debug'),
  };
}
