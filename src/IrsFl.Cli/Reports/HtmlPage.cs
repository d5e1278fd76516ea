using System.Net;
using System.Text;
using IrsFl.Cli.Figures;
using IrsFl.Testbed.Formats;

namespace IrsFl.Cli.Reports;

/// <summary>A self-contained page without scripts. Everything but a figure's SVG is escaped on the way in.</summary>
internal sealed class HtmlPage(string title)
{
    private const string Style = """
        body { font: 15px/1.45 system-ui, sans-serif; color: #1c2126; background: #fff; max-width: 1180px; margin: 1.5em auto; padding: 0 1em; }
        h2 { margin-top: 1.6em; border-bottom: 1px solid #d5d9dd; }
        table { border-collapse: collapse; margin: .6em 0; font-variant-numeric: tabular-nums; }
        th, td { text-align: left; padding: .2em 1.2em .2em 0; border-bottom: 1px solid #e8eaec; overflow-wrap: break-word; vertical-align: top; }
        h1, p { overflow-wrap: anywhere; }
        h1 { font-size: 1.6em; }
        p { max-width: 56em; }
        .table { overflow-x: auto; }
        figure { display: inline-block; vertical-align: top; margin: .5em 1em .5em 0; max-width: 100%; }
        figcaption { color: #50585f; font-size: 13px; width: 0; min-width: 100%; }
        svg { max-width: 100%; height: auto; }
        .notice { background: #fff4d6; border-left: 4px solid #e0a800; padding: .4em .8em; }
        pre { background: #f4f5f6; padding: .8em; overflow-x: auto; }
        @media (max-width: 600px) {
          body { padding: 0 .3em; } table { font-size: 13px; } th, td { padding-right: .7em; } figure { margin-right: 0; }
        }
        """;

    private readonly StringBuilder _body = new();

    /// <summary>What the page's figures were simulated or measured on, for their captions elsewhere.</summary>
    public string Conditions { get; init; } = "";

    public List<Figure> Figures { get; } = [];

    /// <summary>If set, a browser loads the page again after so many seconds.</summary>
    public int? RefreshS { get; init; }

    private string RefreshTag => RefreshS is null ? "" : $"<meta http-equiv=\"refresh\" content=\"{RefreshS}\">";

    /// <summary>A number for people, or a dash where it is undefined.</summary>
    public static string Show(double? value, string format, string unit = "") =>
        value is { } number && double.IsFinite(number)
            ? $"{number.ToString(format, System.Globalization.CultureInfo.InvariantCulture)} {unit}".TrimEnd()
            : "-";

    public HtmlPage Heading(string text) => Add($"<h2>{Escape(text)}</h2>");

    public HtmlPage Paragraph(string text) => Add($"<p>{Escape(text)}</p>");

    public HtmlPage Notice(bool applies, string text) => Add(applies ? $"<p class=\"notice\">{Escape(text)}</p>" : "");

    public HtmlPage Listing(string summary, string text) =>
        Add($"<details><summary>{Escape(summary)}</summary><pre>{Escape(text)}</pre></details>");

    public HtmlPage Table(IReadOnlyList<string> headers, IEnumerable<IReadOnlyList<string>> rows)
    {
        static string Row(string tag, IEnumerable<string> cells) =>
            $"<tr>{string.Concat(cells.Select(cell => $"<{tag}>{Escape(cell)}</{tag}>"))}</tr>\n";
        return Add(
            $"<div class=\"table\"><table>{Row("th", headers)}{string.Concat(rows.Select(row => Row("td", row)))}</table></div>"
        );
    }

    public HtmlPage Figure(string name, Drawing drawing, string caption) =>
        Figure(new Figure(name, drawing, caption, Conditions), Svg.ForScreen(drawing));

    public HtmlPage Figure(Figure figure, string svg)
    {
        Figures.Add(figure);
        // Every chart numbers its clip paths from 1, and one page shares its ids.
        var prefix = $"clip{Figures.Count}-";
        var apart = svg.Replace("id=\"clipPath", $"id=\"{prefix}").Replace("url(#clipPath", $"url(#{prefix}");
        return Add($"<figure>{apart}<figcaption>{Escape(figure.Caption)}</figcaption></figure>");
    }

    public void Save(string path) =>
        AtomicFile.WriteText(
            path,
            $"""
            <!DOCTYPE html>
            <html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
            {RefreshTag}<title>{Escape(title)}</title><style>{Style}</style></head>
            <body><h1>{Escape(title)}</h1>
            {_body}</body></html>

            """
        );

    private static string Escape(string text) => WebUtility.HtmlEncode(Terminal.Printable(text));

    private HtmlPage Add(string html)
    {
        _body.Append(html).Append('\n');
        return this;
    }
}
