using System.CommandLine;
using System.Globalization;
using IrsFl.Cli.Reports;
using IrsFl.Testbed;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Settings;
using static IrsFl.Cli.Commands.BenchOptions;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class AggregateCommand
{
    private static readonly Argument<string[]> Inputs = new("IN")
    {
        Description = "A .npy, .npz or .mat file of nodes x parameters, or one file for each node, which may hold an array for each layer.",
        Arity = ArgumentArity.ZeroOrMore,
    };
    private static readonly Option<string?> Out = Text(
        "--out",
        "PATH",
        "The .npy, .npz or .mat file for the mean. With --stream, a new run folder (default: one under runs/)."
    );
    private static readonly Option<string?> Variable = Text(
        "--variable",
        "NAME",
        "The gradients' name in a .npz or .mat file. Default: gradients, the only one, or in a node's file all of them as layers."
    );
    private static readonly Option<string?> BenchName = Text("--bench", "BENCH", Name.Description!);
    private static readonly Option<bool> Stream = Flag("--stream", "Answer each .npy array on stdin with its mean on stdout.");
    private static readonly Option<string?> SampleCounts = Text(
        "--sample-counts",
        "N,N,...",
        "Each node's number of samples, by which it is weighted. Default: a file's sampleCounts, or equal."
    );
    private static readonly Option<bool> CountsFollow = Flag(
        "--counts-follow",
        "With --stream: a .npy array of the nodes' sample counts follows each array of gradients."
    );

    public static Command Create() =>
        CommandBuilder
            .Create(
                "aggregate",
                "Send your own gradients through the air, and get their mean.",
                "irsfl aggregate gradients.npy --out mean.npy",
                Inputs,
                Out,
                Variable,
                SampleCounts,
                BenchName,
                Seed,
                Set,
                Calibration,
                Stream,
                CountsFollow,
                Record
            )
            .Does(Run);

    private static void Run(ParseResult parsed, CancellationToken cancellation)
    {
        var bench = Bench.Load(parsed.GetValue(BenchName) ?? "lab", Overrides(parsed));
        var inputs = parsed.GetValue(Inputs) ?? [];
        var isStream = parsed.GetValue(Stream);
        if (parsed.GetValue(CountsFollow) && (!isStream || parsed.GetValue(SampleCounts) is not null))
        {
            throw new InvalidInputException("--counts-follow needs --stream, and takes the place of --sample-counts.");
        }

        if (isStream && inputs is [] && parsed.GetValue(Variable) is null)
        {
            Serve(parsed, bench, cancellation);
        }
        else if (!isStream && inputs is not [] && parsed.GetValue(Out) is { } output && !parsed.GetValue(Record))
        {
            AggregateFiles(parsed, bench, inputs, output, cancellation);
        }
        else
        {
            throw new InvalidInputException("Give either files of gradients and --out FILE, or --stream (which --record needs).");
        }
    }

    private static void Serve(ParseResult parsed, Bench bench, CancellationToken cancellation)
    {
        var arrays = new GradientFiles(Console.OpenStandardInput(), "stdin")
        {
            SampleCounts = GivenCounts(parsed),
            CountsFollow = parsed.GetValue(CountsFollow),
        };
        using var progress = new ProgressDisplay();
        // The trainer owns the terminal, so only calibration and warnings show.
        var observer = progress.Observer with
        {
            Progress = (stage, done, total, detail) =>
                (stage == "calibrating" ? progress.Observer : Observer.Silent).Progress(stage, done, total, detail),
        };
        using var report = new LiveReport();
        void Report(RunOutcome run)
        {
            var noise = AddedNoiseLabel.InBrackets(run.Summary.AddedNoiseDb);
            progress.Note(
                $"{run.Summary.Rounds} rounds; NMSE: {Db(run.Summary.NmseDb, "F1")}{noise}\nReport: {report.Finish(run)}"
            );
        }

        new GradientStream(arrays, "stdin") { Reporter = report, OutputClosed = StdoutWatch.Start() }.Serve(
            bench,
            Console.OpenStandardOutput(),
            new OutputFolder(parsed.GetValue(Out), "stream"),
            parsed.GetValue(Calibration),
            parsed.GetValue(Record),
            Report,
            observer,
            cancellation
        );
    }

    private static void AggregateFiles(
        ParseResult parsed,
        Bench bench,
        string[] inputs,
        string output,
        CancellationToken cancellation
    )
    {
        var calibration = parsed.GetValue(Calibration);
        OutputGuard.RefuseToOverwriteInput(output, [.. inputs, calibration]);
        var counts = GivenCounts(parsed);
        var gradients = StoredGradients.Load(inputs, parsed.GetValue(Variable));
        gradients.CheckOutput(output);
        if (counts is not null)
        {
            GradientFiles.CheckCounts(counts, gradients.Rows.Length, SampleCounts.Name);
        }

        if (gradients.DwarfedLayers() is { } warning)
        {
            InputWarnings.Raise(warning);
        }

        counts ??= gradients.SampleCounts;
        var name = inputs is [var only] ? only : $"{inputs[0]} to {inputs[^1]}";

        using var progress = new ProgressDisplay();
        var result = GradientStream.AggregateOnce(
            bench,
            gradients.Rows,
            name,
            calibration,
            progress.Observer,
            cancellation,
            counts
        );
        var addedNoiseDb = bench.UsesRadios ? bench.Settings.Aggregation.AddedNoiseDb : null;
        gradients.SaveResult(output, result, bench.GivesSimulatedFigures, addedNoiseDb);
        progress.Dispose();

        var label = SimulatedLabel.InBrackets(bench.GivesSimulatedFigures, bench.SimulatedOn);
        Console.WriteLine(
            Terminal.Printable($"{output}: the mean of {result.Shares.Count} x {result.Mean.Length} values{label}.")
        );
        if (gradients.LayerList is { } layers)
        {
            Console.WriteLine(Terminal.Printable($"Layers: {layers}"));
        }

        Console.WriteLine(
            $"NMSE {Db(result.NmseDb, "F2")}, predicted {Db(result.PredictedNmseDb, "F2")}{AddedNoiseLabel.InBrackets(addedNoiseDb)}."
        );
        Console.WriteLine($"Shares: {string.Join(' ', result.Shares.Select(share => $"{share:G6}"))}");
        if (result.Delivery is { Access: { } access, AccessReason: { } reason })
        {
            var (clockMs, airMs) = (1e3 * result.Delivery.ClockTimeS, 1e3 * result.Delivery.AirTimeS);
            Console.WriteLine($"Measured: {clockMs:F1} ms of clock time, {airMs:F1} ms of air time, the sounding included.");
            Console.WriteLine(RunHeadlines.Access(access == Access.Turns, reason));
        }
    }

    private static double[]? GivenCounts(ParseResult parsed)
    {
        static double Parse(string word) =>
            double.TryParse(word, NumberStyles.Float, CultureInfo.InvariantCulture, out var count)
                ? count
                : throw new InvalidInputException(
                    $"{SampleCounts.Name} needs numbers such as 600,1200,300, and '{word}' is none."
                );

        return parsed.GetValue(SampleCounts) is { } list ? Array.ConvertAll(list.Split(','), Parse) : null;
    }

    private static string Db(double? value, string format) => HtmlPage.Show(value, format, "dB");
}
