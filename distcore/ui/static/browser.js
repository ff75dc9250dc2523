// Keeps the cookie by which this browser finds its projects again, tells the server how large a map may be, and
// leads the Tab key into a box that was opened.
export default function ({ data, setStateValue }) {
  const secure = location.protocol === "https:" ? "; Secure" : "";
  const held = document.cookie.match(`(?:^|; )${data.cookie}=([0-9a-f]{48})(?:;|$)`)?.[1];
  // Two tabs that open at once are given two tokens. The first to set the cookie wins, and the other takes it over.
  if (data.token && held && held !== data.token) setStateValue("token", held);
  else if (data.token) document.cookie = `${data.cookie}=${data.token}; Path=/; Max-Age=34560000; SameSite=Strict${secure}`;
  let timer;
  const tell = () => {
    const size = [innerWidth, innerHeight];
    if (size.some((pixels, axis) => Math.abs(pixels - data.window[axis]) > 30)) setStateValue("window", size);
  };
  const resized = () => {
    clearTimeout(timer);
    timer = setTimeout(tell, 300);
  };
  tell();
  const listening = new AbortController();
  addEventListener("resize", resized, { signal: listening.signal });
  addEventListener("keydown", enterOpenBox, { signal: listening.signal, capture: true });
  return () => listening.abort();
}

// Streamlit puts an open box at the end of the page, so Tab would pass every other control on the way there.
function enterOpenBox(event) {
  if (event.key !== "Tab" || event.shiftKey || !event.target.matches("[data-testid=stPopoverButton][aria-expanded=true]")) return;
  const controls = document.querySelectorAll("[data-testid=stPopoverBody] :is(input, button, a[href]):not(:disabled, [aria-label^=Help])");
  const first = [...controls].find((control) => control.offsetParent);
  if (!first) return;
  event.preventDefault();
  first.focus();
}
