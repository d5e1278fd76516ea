using System.Globalization;
using System.Text.RegularExpressions;
using System.Xml.Linq;

namespace IrsFl.EndToEnd.Tests;

public sealed class FigureTests : StoredRunsTest
{
    private const string Hostile = @"=a_{b} & <i>[red] 5% $#~^\x";

    [Fact]
    public void A_paper_sets_the_table_a_figure_and_its_caption_with_every_name_as_text()
    {
        Needs.Files("texlive-latex-base and poppler-utils", "/usr/bin/pdflatex", "/usr/bin/pdffonts");
        string[] schemes = [Hostile, "[1]*", "σ_médian", "中\u001b[2J", string.Concat(Enumerable.Repeat("long_name_", 8))];
        foreach (var (index, scheme) in schemes.Index())
        {
            WriteRun($"runs/{index}a", 1, scheme, [0.1, 0.6]);
            WriteRun($"runs/{index}b", 2, scheme, [0.2, 0.62]);
        }

        var shown = Run("compare", "runs", "--out", "out").Succeeded().Output;
        Assert.Contains(Hostile, shown);
        Assert.DoesNotContain('\u001b', shown);
        Assert.Contains(Hostile, Texts("out/accuracy-rounds.svg"));
        Assert.Contains($"'{Hostile}", Text("out/accuracy-rounds.csv"));
        Assert.DoesNotContain("<i>", Text("out/report.html"));
        Assert.Contains(Hostile, Tool("pdftotext", "out/accuracy-rounds.pdf", "-"));
        Assert.Matches(@"Page size: +252 x", Tool("pdfinfo", "out/accuracy-rounds.pdf"));
        Assert.Equal(2, Tool("pdfimages", "-list", "out/accuracy-rounds.pdf").Trim().Split('\n').Length);
        var sizesPt = Regex.Matches(
            Tool("pdftohtml", "-xml", "-zoom", "1", "-stdout", "out/accuracy-rounds.pdf"),
            @" size=""(\d+)"""
        );
        Assert.Equal(["8"], sizesPt.Select(size => size.Groups[1].Value).Distinct());

        Folder.Write(
            "paper.tex",
            """
            \documentclass[twocolumn]{article}
            \usepackage{graphicx}
            \textwidth=7.2in \columnsep=0.19in
            \begin{document}
            \input{out/table}
            \begin{figure}
            \includegraphics{out/accuracy-airtime.pdf}
            \input{out/accuracy-airtime-caption}
            \end{figure}
            \end{document}
            """
        );
        Assert.DoesNotContain(
            "Overfull",
            Tool("pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper.tex")
        );
        var paper = Tool("pdftotext", "-layout", "paper.pdf", "-");
        Assert.All(
            ["Table 1: Results after round 2", "Figure 1: Test accuracy against air time", "[1]*", "[U+4E2D]", "0.610 ± 0.127"],
            text => Assert.Contains(text, paper)
        );
        Assert.Matches(@"& <i>\[red\] 5% \$#~\^\\x", paper);
        var fonts = Tool("pdffonts", "paper.pdf").Trim().Split('\n')[2..];
        Assert.Contains(fonts, font => font.Contains("TrueType"));
        Assert.All(fonts, font => Assert.Matches("(Type 1|TrueType) .* yes +yes +(yes|no) ", font));
    }

    [Fact]
    public void Six_curves_differ_without_their_colours()
    {
        for (var run = 0; run < 6; run++)
        {
            WriteRun($"runs/{run}", 1, $"scheme{run}", [0.1, 0.1 * run]);
        }

        Run("compare", "runs", "--out", "out").Succeeded();
        // In the legend, a name follows its line and its marker.
        var parts = XDocument.Load(Folder["out/accuracy-rounds.svg"]).Root!.Elements().ToList();
        var looks = parts
            .Where(part => part.Value.StartsWith("scheme", StringComparison.Ordinal))
            .Select(name =>
                name.ElementsBeforeSelf()
                    .Reverse()
                    .TakeWhile(part => part.Name != name.Name)
                    .Where(part => part.Attribute("style") is not null)
            )
            .Select(drawn =>
                string.Concat(drawn.Select(part => $"{part.Name}{Regex.Match(part.Attribute("style")!.Value, "dasharray:[^;]*")}"))
            );
        Assert.Equal(6, looks.Distinct().Count());
    }

    [Fact]
    public void No_interval_or_axis_of_a_sweep_leaves_the_range_of_an_accuracy()
    {
        Directory.CreateDirectory(Folder["sweep/runs"]);
        File.Copy(Stored("0.2.0/sweep/sweep.json"), Folder["sweep/sweep.json"]);
        foreach (var (index, path) in Directory.GetFiles(Stored("0.2.0/sweep/runs")).Index())
        {
            var name = $"sweep/runs/{Path.GetFileName(path)}";
            File.Copy(path, Folder[name]);
            EditJson(name, run =>
                run["accuracies"] = new System.Text.Json.Nodes.JsonArray(0.1 + (0.1 * index), 0.1 + (0.8 * index))
            );
        }

        Assert.Contains("0.5000 (0.0000 to 1.0000)", Run("sweep", "merge", "sweep").Succeeded().Output);
        Run("export", "sweep", "--out", "out").Succeeded();
        Assert.EndsWith(",2,0.5,0,1,2", Lines("out/rounds.csv")[^1]);
        Assert.All(["sweep/rounds.svg", "sweep/accuracy.svg", "out/rounds.svg"], name =>
        {
            var ticks = Texts(name)
                .Where(text => Regex.IsMatch(text, @"^-?\d\.\d+$"))
                .Select(text => double.Parse(text, CultureInfo.InvariantCulture));
            Assert.NotEmpty(ticks);
            Assert.All(ticks, tick => Assert.InRange(tick, 0, 1));
        });
    }

    [Theory]
    [InlineData("0.1.0")]
    [InlineData("0.2.0")]
    public void A_run_and_a_calibration_export_their_figures_and_a_map_has_a_colour_bar(string version)
    {
        Run("export", Stored($"{version}/run"), "--out", "out").Succeeded();
        Run("export", Stored($"{version}/calibration/room.json"), "--out", "out").Succeeded();
        Assert.All(["accuracy", "nmse", "magnitude", "surface-power", "surface-phase-node1"], name =>
        {
            Assert.StartsWith("%PDF", Text($"out/{name}.pdf"));
            Assert.Equal("252pt", XDocument.Load(Folder[$"out/{name}.svg"]).Root!.Attribute("width")!.Value);
            Assert.Matches(@"^\\caption\{.*Simulated: ", Text($"out/{name}-caption.tex"));
        });
        var nmseDb = File.ReadLines(Stored($"{version}/run/rounds.csv")).Skip(1).Select(line => line.Split(',')[3]);
        Assert.Equal(
            nmseDb,
            Lines("out/nmse.csv")
                .Where(line => line.StartsWith("measured,", StringComparison.Ordinal))
                .Select(line => line.Split(',')[2])
        );

        Assert.Equal(["-12", "-9", "-6", "-3", "0", "relative power (dB)"], Texts("out/surface-power.svg"));
        Assert.Equal(["-180", "-90", "0", "90", "180", "phase (deg)"], Texts("out/surface-phase-node1.svg"));
        // Each element has the colour that the bar shows at its value.
        var boxes = XDocument
            .Load(Folder["out/surface-phase-node1.svg"])
            .Root!.Elements()
            .Where(part => part.Name.LocalName == "rect")
            .ToArray()[^68..];
        static int[] Colour(XElement box) =>
            [
                .. Regex
                    .Matches(box.Attribute("style")!.Value, @"\d+")
                    .Take(3)
                    .Select(value => int.Parse(value.Value, CultureInfo.InvariantCulture)),
            ];
        foreach (var (element, line) in Lines("out/surface-phase-node1.csv")[1..].Index())
        {
            var step = (int)((double.Parse(line.Split(',')[3], CultureInfo.InvariantCulture) + 180) / 360 * 64);
            Assert.All(Colour(boxes[element]).Zip(Colour(boxes[4 + step])), pair =>
                Assert.InRange(pair.First - pair.Second, -8, 8)
            );
        }
    }

    private string[] Texts(string name) =>
        [.. XDocument.Load(Folder[name]).Descendants().Where(part => part.Name.LocalName == "text").Select(text => text.Value)];

    private string Tool(string program, params string[] arguments) =>
        Subprocess.Run(Subprocess.Describe(program, arguments, Folder.Root)).Succeeded().Output;
}
