/** A result that is often ready at once. Not awaiting it spares a read from memory a promise at each step. */
export type Maybe<Value> = Value | Promise<Value>;

export function andThen<Value, Result>(value: Maybe<Value>, next: (value: Value) => Maybe<Result>): Maybe<Result> {
  return value instanceof Promise ? value.then(next) : next(value);
}
