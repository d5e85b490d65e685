const ROOT = /^(?:@|\$(?:[\p{L}_][\p{L}\p{N}_]*)?)(?=$|[.[?])/u;

/** `$`, `@` or `$name`, if the text is a path. */
export const rootOf = (text: string): string | undefined => ROOT.exec(text)?.[0];
