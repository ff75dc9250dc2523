// Keeps the cookie by which this browser finds its session again, and tells the server how large a map may be.
export default function ({ data, setStateValue }) {
  const secure = location.protocol === "https:" ? "; Secure" : "";
  document.cookie = `${data.cookie}; Path=/; SameSite=Strict${secure}`;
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
