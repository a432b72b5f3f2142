/** Images that are inside the recording. One from elsewhere is named, and never fetched. */

import { useState } from "preact/hooks";

import { clipped } from "./figures";

export function isInlineImage(url: string): boolean {
  return /^data:image\/(png|jpe?g|gif|webp|avif|bmp);base64,/i.test(url);
}

export function Picture({ url, alt }: { url: string; alt: string }) {
  const [broken, setBroken] = useState(false);
  if (isInlineImage(url) && !broken)
    return <img src={url} alt={alt} onError={() => setBroken(true)} />;
  return (
    <span class="attachment">
      {alt || "image"}, {broken ? "unreadable" : "not loaded"}: <code>{clipped(url, 200)}</code>
    </span>
  );
}
