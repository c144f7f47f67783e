/** Keeps the process alive, which a suspended fiber does not. Gives the function that lets it go. */
export function keepAlive(): () => void {
  const timer = setInterval(() => {}, 2 ** 30);
  return () => clearInterval(timer);
}
