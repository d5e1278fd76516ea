using System.CommandLine;
using IrsFl.Cli.Reports;
using IrsFl.Testbed;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Runs;
using static IrsFl.Cli.Commands.BenchOptions;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class AggregateCommand
{
    private static readonly Argument<string[]> Inputs = new("IN")
    {
        Description = "A .npy, .npz or .mat file of nodes x parameters, or one file for each node.",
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
        "The gradients' name in a .npz or .mat file. Default: gradients, or the only one."
    );
    private static readonly Option<string?> BenchName = Text("--bench", "BENCH", Name.Description!);
    private static readonly Option<bool> Stream = Flag("--stream", "Answer each .npy array on stdin with its mean on stdout.");

    public static Command Create() =>
        CommandBuilder
            .Create(
                "aggregate",
                "Send your own gradients through the air, and get their mean.",
                "irsfl aggregate gradients.npy --out mean.npy",
                Inputs,
                Out,
                Variable,
                BenchName,
                Seed,
                Set,
                Calibration,
                Stream,
                Record
            )
            .Does(Run);

    private static void Run(ParseResult parsed, CancellationToken cancellation)
    {
        var bench = Bench.Load(parsed.GetValue(BenchName) ?? "lab", Overrides(parsed));
        var inputs = parsed.GetValue(Inputs) ?? [];
        var isStream = parsed.GetValue(Stream);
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
        var stream = new GradientStream(Console.OpenStandardInput(), "stdin");
        using var progress = new ProgressDisplay();
        // The trainer owns the terminal, so only calibration and warnings show.
        var observer = progress.Observer with
        {
            Progress = (stage, done, total, detail) =>
                (stage == "calibrating" ? progress.Observer : Observer.Silent).Progress(stage, done, total, detail),
        };
        stream.Serve(
            bench,
            Console.OpenStandardOutput(),
            parsed.GetValue(Out) ?? RunFolder.NewPath("stream"),
            parsed.GetValue(Calibration),
            parsed.GetValue(Record),
            run => progress.Note($"{run.Summary.Rounds} rounds; NMSE: {Db(run.Summary.NmseDb, "F1")}\nReport: {RunReport.Write(run)}"),
            observer,
            cancellation
        );
    }

    private static void AggregateFiles(ParseResult parsed, Bench bench, string[] inputs, string output, CancellationToken cancellation)
    {
        var calibration = parsed.GetValue(Calibration);
        OutputGuard.RefuseToOverwriteInput(output, [.. inputs, calibration]);
        var gradients = StoredGradients.Load(inputs, parsed.GetValue(Variable));
        var name = inputs is [var only] ? only : $"{inputs[0]} to {inputs[^1]}";

        using var progress = new ProgressDisplay();
        var result = GradientStream.AggregateOnce(bench, gradients.Rows, name, calibration, progress.Observer, cancellation);
        gradients.SaveResult(output, result, bench.GivesSimulatedFigures);
        progress.Dispose();

        var label = bench.GivesSimulatedFigures ? " (simulated)" : "";
        Console.WriteLine(Terminal.Printable($"{output}: the mean of {result.Shares.Count} x {result.Mean.Length} values{label}."));
        Console.WriteLine($"NMSE {Db(result.NmseDb, "F2")}, predicted {Db(result.PredictedNmseDb, "F2")}.");
        Console.WriteLine($"Shares: {string.Join(' ', result.Shares.Select(share => $"{share:G6}"))}");
    }

    private static string Db(double? value, string format) => HtmlPage.Show(value, format, "dB");
}
