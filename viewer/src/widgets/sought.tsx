/** Text in which what the user searches for stands out. */

import { createContext } from "preact";
import { useContext } from "preact/hooks";

export const Sought = createContext("");

export function Marked({ text }: { text: string }) {
  const sought = useContext(Sought);
  if (!sought) return <>{text}</>;
  const pieces = text.split(new RegExp(`(${sought.replace(/[$()*+.?[\\\]^{|}]/g, "\\$&")})`, "iu"));
  return <>{pieces.map((piece, at) => (at % 2 ? <mark>{piece}</mark> : piece))}</>;
}

/** Whether the text holds what is sought, so that it must not be folded away. */
export function useHoldsSought(text: () => string): boolean {
  const sought = useContext(Sought);
  return !!sought && text().toLowerCase().includes(sought.toLowerCase());
}
