/** Text in which what the user searches for stands out. */

import { createContext, type RefObject } from "preact";
import { useContext, useEffect } from "preact/hooks";

export const Sought = createContext("");

export function Marked({ text }: { text: string }) {
  const sought = useContext(Sought);
  if (!sought) return <>{text}</>;
  const pieces = text.split(new RegExp(`(${sought.replace(/[$()*+.?[\\\]^{|}]/g, "\\$&")})`, "iu"));
  return <>{pieces.map((piece, at) => (at % 2 ? <mark>{piece}</mark> : piece))}</>;
}

/** Scrolls to the first place that holds what is sought, whenever `content` changes. */
export function useSoughtInSight(element: RefObject<Element | null>, content: unknown): void {
  const sought = useContext(Sought);
  useEffect(() => {
    element.current?.querySelector("mark")?.scrollIntoView({ block: "center" });
  }, [sought, content]);
}

/** Whether the text holds what is sought, so that it must not be folded away. */
export function useHoldsSought(text: () => string): boolean {
  const sought = useContext(Sought);
  return !!sought && text().toLowerCase().includes(sought.toLowerCase());
}
