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
    private static readonly Argument<string?> Input = new("IN.npy")
    {
        Description = "A nodes x parameters array.",
        Arity = ArgumentArity.ZeroOrOne,
    };
    private static readonly Option<string?> Out = Text(
        "--out",
        "PATH",
        "The .npy file for the mean. With --stream, a new run folder (default: one under runs/)."
    );
    private static readonly Option<string?> BenchName = Text("--bench", "BENCH", Name.Description!);
    private static readonly Option<bool> Stream = Flag("--stream", "Answer each .npy array on stdin with its mean on stdout.");

    public static Command Create() =>
        CommandBuilder
            .Create(
                "aggregate",
                "Send your own gradients through the air, and get their mean.",
                "irsfl aggregate gradients.npy --out mean.npy",
                Input,
                Out,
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
        using var progress = new ProgressDisplay();
        switch (parsed.GetValue(Stream), parsed.GetValue(Input), parsed.GetValue(Out), parsed.GetValue(Record))
        {
            case (true, null, var folder, var isRecorded):
                // The trainer owns the terminal, so only calibration and warnings show.
                var observer = progress.Observer with
                {
                    Progress = (stage, done, total, detail) =>
                        (stage == "calibrating" ? progress.Observer : Observer.Silent).Progress(stage, done, total, detail),
                };
                new GradientStream(Console.OpenStandardInput(), "stdin").Serve(
                    bench,
                    Console.OpenStandardOutput(),
                    folder ?? RunFolder.NewPath("stream"),
                    parsed.GetValue(Calibration),
                    isRecorded,
                    run =>
                        progress.Note(
                            $"{run.Summary.Rounds} rounds; NMSE: {HtmlPage.Show(run.Summary.NmseDb, "F1", "dB")}\nReport: {RunReport.Write(run)}"
                        ),
                    observer,
                    cancellation
                );
                break;
            case (false, { } input, { } output, false):
                OutputGuard.RefuseToOverwriteInput(output, [input, parsed.GetValue(Calibration)]);
                var result = GradientFiles.AggregateFile(
                    bench,
                    input,
                    output,
                    parsed.GetValue(Calibration),
                    progress.Observer,
                    cancellation
                );
                progress.Dispose();
                Console.WriteLine(
                    Terminal.Printable(
                        $"{output}: the mean of {result.Shares.Count} x {result.Mean.Length} values{(bench.GivesSimulatedFigures ? " (simulated)" : "")}."
                    )
                );
                Console.WriteLine(
                    $"NMSE {HtmlPage.Show(result.NmseDb, "F2", "dB")}, predicted {HtmlPage.Show(result.PredictedNmseDb, "F2", "dB")}."
                );
                Console.WriteLine($"Shares: {string.Join(' ', result.Shares.Select(share => $"{share:G6}"))}");
                break;
            default:
                throw new InvalidInputException("Give either IN.npy and --out OUT.npy, or --stream (which --record needs).");
        }
    }
}
