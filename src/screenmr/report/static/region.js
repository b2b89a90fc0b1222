// The regional plots of a pair's page: the exposure above the outcome, coloured by LD with the lead variant.
"use strict";

// The least r² of each bin. Points grow with it too, so that colour alone carries nothing.
const LD_BINS = [[0, COLOURS.pale], [0.2, "#56B4E9"], [0.4, COLOURS.green], [0.6, "#E69F00"], [0.8, COLOURS.ordinary]];

function regionalPlots(width) {
  const { chrom, id, lead, conditionedOn, traits } = DATA.region;
  const packed = unpack({ type: "float32", data: DATA.region.numbers });
  const [megabases, r2, ...heights] = [0, 1, 2, 3].map((i) => packed.subarray(i * id.length, (i + 1) * id.length));
  const where = (wanted) => id.map((_, k) => k).filter(wanted);
  // As float32, an r² of 0.6 may fall short of 0.6.
  const bin = (k) => LD_BINS.findLastIndex(([least]) => r2[k] >= Math.fround(least));
  const series = [
    ...LD_BINS.map(([least, color], i) => [
      `r² ${least}–${LD_BINS[i + 1]?.[0] ?? 1}`, where((k) => bin(k) === i && id[k] !== lead), { color, size: 5 + i },
    ]),
    [escaped(shortened(lead ?? "", 24)), where((k) => id[k] === lead), { color: COLOURS.ink, symbol: "diamond", size: 12 }],
    ["Conditioned on", where((k) => conditionedOn.includes(id[k])), { color: COLOURS.ink, symbol: "circle-open", size: 15, line: { width: 2 } }],
  ].filter(([, members]) => members.length);
  const panel = (height, i) => series.map(([name, members, marker]) => ({
    x: members.map((k) => megabases[k]), y: members.map((k) => height[k]), yaxis: i ? "y2" : "y",
    mode: "markers", marker, name, legendgroup: name, showlegend: !i, hoverinfo: "text",
    hovertext: members.map((k) => `${escaped(id[k])}<br>p ${pValue(height[k])}, r² ${r2[k].toFixed(2)}`),
  }));
  const domains = [[0.56, 1], [0, 0.44]];
  const [upper, lower] = heights.map((height, i) => {
    const top = height.reduce((a, b) => Math.max(a, b), 2);
    return axis("−log₁₀ p", { domain: domains[i], range: [-0.07 * top, 1.1 * top], fixedrange: true });
  });
  return {
    name: `${DATA.name} region`,
    traces: heights.flatMap(panel),
    layout: {
      height: 520,
      xaxis: axis(`Position on chromosome ${escaped(chrom)} (Mb)`, { anchor: "y2", ticks: "outside", showgrid: false }),
      yaxis: upper,
      yaxis2: lower,
      annotations: traits.map((label, i) => ({
        text: `<b>${escaped(fitted(label, width - 100, "bold 12px"))}</b>`,
        xref: "paper", x: 0, xanchor: "left", yref: "paper", y: domains[i][1], yanchor: "bottom", showarrow: false,
      })),
    },
  };
}

draw("region-plot", regionalPlots);
