/** Markdown, drawn from the lexer's tokens. No recorded text is ever parsed as HTML. */

import { Lexer, type MarkedToken, type Token, type Tokens } from "marked";
import { type ComponentChildren, h } from "preact";
import { useMemo } from "preact/hooks";

import { Picture } from "../widgets/image";
import { Marked } from "../widgets/sought";
import { LongText } from "../widgets/value";

export function Markdown({ text }: { text: string }) {
  const tokens = useMemo(() => lex(text), [text]);
  if (tokens) return <div class="markdown">{draw(tokens)}</div>;
  return <Verbatim text={text} />;
}

export function Verbatim({ text }: { text: string }) {
  return (
    <div class="verbatim">
      <LongText text={text} limit={20_000} />
    </div>
  );
}

function lex(text: string): Token[] | undefined {
  // The lexer is quadratic in unmatched marks and recurses on nesting, so odd text stays plain.
  const prose = text.replace(/;base64,[\w+/=]+/g, "");
  const crowded = (block: string) => block.replace(/[^*_[~<]/g, "").length > 1500;
  if (prose.length > 100_000 || prose.split("\n\n").some(crowded)) return undefined;
  try {
    return Lexer.lex(text, { gfm: true });
  } catch {
    return undefined;
  }
}

function draw(tokens: Token[]): ComponentChildren {
  return (tokens as MarkedToken[]).map(drawToken);
}

function drawToken(token: MarkedToken): ComponentChildren {
  switch (token.type) {
    case "space":
      return null;
    case "paragraph":
      return <p>{draw(token.tokens)}</p>;
    case "heading":
      return <p class={`title level-${token.depth}`}>{draw(token.tokens)}</p>;
    case "blockquote":
    case "strong":
    case "em":
    case "del":
      return h(token.type, null, draw(token.tokens));
    case "hr":
    case "br":
      return h(token.type, null);
    case "code":
    case "codespan":
      return h(token.type === "code" ? "pre" : "code", null, <Marked text={token.text} />);
    case "list": {
      const items = token.items.map((item) => <li>{draw(item.tokens)}</li>);
      return token.ordered ? <ol start={Number(token.start)}>{items}</ol> : <ul>{items}</ul>;
    }
    case "table":
      return (
        <table>
          <thead>{row(token.header)}</thead>
          <tbody>{token.rows.map(row)}</tbody>
        </table>
      );
    case "link":
      if (!/^(https?:\/\/|mailto:)/i.test(token.href)) return <Marked text={token.raw} />;
      return (
        <a href={token.href} title={token.href} target="_blank" rel="noopener noreferrer">
          {draw(token.tokens)}
        </a>
      );
    case "image":
      return <Picture url={token.href} alt={token.text} />;
    case "text":
      return token.tokens ? draw(token.tokens) : <Marked text={token.text} />;
    case "escape":
      return token.text;
    case "html":
    case "def":
      return h(
        token.type === "def" || token.block ? "p" : "span",
        null,
        <Marked text={token.raw} />,
      );
    default:
      return <Marked text={token.raw} />;
  }
}

function row(cells: Tokens.TableCell[]) {
  return (
    <tr>
      {cells.map(({ header, align, tokens }) =>
        h(header ? "th" : "td", { class: align === "right" ? "number" : "" }, draw(tokens)),
      )}
    </tr>
  );
}
