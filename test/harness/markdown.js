import { marked } from "marked";

/** The tokens of these types, at any depth, in the order of the page. */
export function tokensOf(markdown, ...types) {
  const found = [];
  marked.walkTokens(marked.lexer(markdown), (token) => void (types.includes(token.type) && found.push(token)));
  return found;
}

export const codeBlocks = (markdown, ...languages) =>
  tokensOf(markdown, "code").flatMap(({ lang, text }) => (languages.includes(lang) ? text : []));
