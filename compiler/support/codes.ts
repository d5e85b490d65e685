/** The compiler writes this file anew for each spec, with the exact codes. */
export type ApiCode = string;
export type GuardCode = string;
