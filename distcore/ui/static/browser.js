// Keeps the cookie by which this browser finds its projects again, and tells the server how large a map may be.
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
  addEventListener("resize", resized);
  return () => removeEventListener("resize", resized);
}
