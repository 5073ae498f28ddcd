// Metadata as a form shows it: one key=value on each line.

export const metadataText = (metadata) =>
  Object.entries(metadata ?? {})
    .map(([key, value]) => `${key}=${value}`)
    .join("\n");

export function metadataIn(text) {
  const entries = text.split("\n").flatMap((line) => {
    if (!line.trim()) return [];
    const at = line.indexOf("=");
    if (at < 1) throw new Error(`Metadata is key=value on each line, but one line is "${line}".`);
    const key = line.slice(0, at).trim();
    if (!/^[\w.-]{1,40}$/.test(key))
      throw new Error(`A metadata key has up to 40 of a-z, 0-9 and _.-, but one is "${key}".`);
    return [[key, line.slice(at + 1).trim()]];
  });
  return Object.fromEntries(entries);
}
