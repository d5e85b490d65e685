/** Initials, on a colour that follows from the name. */
export function Avatar({ name }: { name: string }) {
  const initials = name.split(" ", 2).map(([first]) => first);
  const hue = [...name].reduce((sum, letter) => (sum * 11 + letter.charCodeAt(0)) % 360, 0);
  return (
    <span className="avatar" title={name} style={{ backgroundColor: `oklch(0.52 0.13 ${hue})` }} aria-hidden>
      {initials}
    </span>
  );
}
