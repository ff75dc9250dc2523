// Streamlit draws a chart anew whenever its figure changes, which would undo the user's zoom at each click.
// So each map's view is remembered under its uirevision, and put back on the new chart.
if (!window.distcoreViews) {
  const views = (window.distcoreViews = new Map());
  const watched = new WeakSet();
  const watch = (plot) => {
    const name = plot.layout?.uirevision;
    if (!name || !plot.on || watched.has(plot)) return;
    watched.add(plot);
    plot.on("plotly_relayout", (change) => {
      const { xaxis, yaxis } = plot._fullLayout;
      if (Object.keys(change).some((key) => /^[xy]axis\.(auto)?range/.test(key)))
        views.set(name, { "xaxis.range": [...xaxis.range], "yaxis.range": [...yaxis.range] });
    });
    if (views.has(name)) window.Plotly.relayout(plot, structuredClone(views.get(name)));
  };
  const scan = () => document.querySelectorAll(".js-plotly-plot").forEach(watch);
  new MutationObserver(() => requestAnimationFrame(scan)).observe(document.body, { childList: true, subtree: true });
}
