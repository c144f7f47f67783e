/** A UUID, a long hexadecimal number, or digits. */
const NUMBER = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|\b(?=[a-f]*\d)[\da-f]{6,}\b|\d+/gi;

/** The pattern that like names share: `user-7` is of `user-*`, and `cart:anne` of `cart:*`. */
export function familyOf(name: string): string {
  const short = name.slice(0, 200);
  const colon = short.lastIndexOf(":");
  return (colon > 0 ? `${short.slice(0, colon)}:*` : short).replace(NUMBER, "*");
}
