using System.CommandLine;
using IrsFl.Cli.Comparison;
using IrsFl.Cli.Figures;
using IrsFl.Cli.Reports;
using IrsFl.Testbed;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Sweeps;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

/// <summary>compare and export, which make figures for a paper from what is stored.</summary>
internal static class FigureCommands
{
    private static readonly Argument<string[]> Folders = new("RUN_OR_SWEEP")
    {
        Description = "Run folders, sweeps, or folders that hold them.",
        Arity = ArgumentArity.OneOrMore,
    };
    private static readonly Argument<string> Source = new("SOURCE")
    {
        Description = "A run folder, a sweep's folder, or a calibration's .json or .mat file.",
    };
    private static readonly Option<string?> Out = Text(
        "--out",
        "DIR",
        "The folder for the figures. Earlier files are kept as NAME.old1.pdf and so on.",
        isRequired: true
    );

    public static Command CreateCompare() =>
        CommandBuilder
            .Create(
                "compare",
                "Draw runs and sweeps together, averaged over seeds, as figures and a table for a paper.",
                "irsfl compare runs/* --out figures",
                Folders,
                Out
            )
            .Does(Compare);

    public static Command CreateExport() =>
        CommandBuilder
            .Create(
                "export",
                "Write the figures of a run, a sweep or a calibration for a paper.",
                "irsfl export first --out figures",
                Source,
                Out
            )
            .Does(Export);

    private static void Compare(ParseResult parsed, CancellationToken cancellation)
    {
        var folder = CheckedOutput(parsed);
        var report = new ComparisonReport(new RunComparison(RunFinder.Search(parsed.GetRequiredValue(Folders), folder)));
        var (page, table) = (report.Page, report.Table);
        OutputFile[] others =
        [
            new(Path.Combine(folder, "report.html"), page.Save),
            FigureFiles.Text(Path.Combine(folder, "table.tex"), table.ToLatex()),
            FigureFiles.Text(Path.Combine(folder, "table.csv"), table.ToCsv()),
        ];
        // An earlier comparison's figure must not pass for one of these runs.
        var undrawn = ComparisonReport.FigureNames.Except(page.Figures.Select(figure => figure.Name));
        Write(
            page.Figures,
            folder,
            others,
            [.. undrawn.SelectMany(name => FigureFiles.Paths(folder, name)).Where(File.Exists)],
            cancellation
        );
        report.Remarks.ForEach(remark => Terminal.Note($"note: {Terminal.OneLine($"{remark}")}"));
        Console.WriteLine(Terminal.OneLine(table.Caption));
        Terminal.WriteTable(table.Headers, table.Rows);
        Console.WriteLine(Terminal.Printable($"Report: {others[0].Path}"));
    }

    private static void Export(ParseResult parsed, CancellationToken cancellation)
    {
        var (folder, source) = (CheckedOutput(parsed), parsed.GetRequiredValue(Source));
        var figures = FiguresOf(source);
        if (figures is [])
        {
            throw new InvalidInputException($"{source}: its report has no figure yet.");
        }

        Write(figures, folder, [], [], cancellation);
        Console.WriteLine(Terminal.Printable($"Saved in {folder}: {string.Join(", ", figures.Select(figure => figure.Name))}"));
    }

    private static IReadOnlyList<Figure> FiguresOf(string source)
    {
        if (StoredSweep.IsIn(source))
        {
            var sweep = Sweep.Read([source], source);
            return sweep.Plan.Axes is null
                ? ReproductionReport.Page(sweep).Figures
                : Described(SweepReport.Page(sweep), RunFinder.Search([source], output: source));
        }

        if (!Directory.Exists(source))
        {
            return ChannelFile.Load(source) is { Measurement: not null } calibration
                ? CalibrationReport.Page(calibration).Figures
                : throw new InvalidInputException(
                    $"{source}: holds channels, but no measurement. Give the .json or .mat file of calibrate."
                );
        }

        var run = StoredRun.Read(source);
        return run.Rounds is []
            ? throw new InvalidInputException($"{source}: the run finished no round.")
            : Described(RunReport.Page(run.ToOutcome()), RunFinder.Of(run));
    }

    // With the conditions that compare would give.
    private static Figure[] Described(HtmlPage page, RunFinder found)
    {
        var comparison = new RunComparison(found);
        var conditions = comparison.Describe(comparison.Groups.FindAll(group => !group.IsTwin));
        return [.. page.Figures.Select(figure => figure with { Conditions = conditions })];
    }

    private static string CheckedOutput(ParseResult parsed)
    {
        var folder = parsed.GetValue(Out)!;
        return string.IsNullOrWhiteSpace(folder) || File.Exists(folder)
                ? throw new InvalidInputException($"--out '{folder}': this must be a folder.")
            : StoredRun.IsIn(folder) || StoredSweep.IsIn(folder)
                ? throw new InvalidInputException(
                    $"{folder}: holds a run or a sweep, which has files of these names. Choose another --out."
                )
            : folder;
    }

    private static void Write(
        IEnumerable<Figure> figures,
        string folder,
        OutputFile[] others,
        string[] outdated,
        CancellationToken cancellation
    )
    {
        List<OutputFile> files = [.. others];
        foreach (var figure in figures)
        {
            cancellation.ThrowIfCancellationRequested();
            files.AddRange(FigureFiles.Of(figure, folder));
        }

        OutputGuard.NoteKept(OutputFiles.Write(files, outdated));
    }
}
