using System.CommandLine;
using IrsFl.Cli.Reports;
using IrsFl.Testbed;
using IrsFl.Testbed.Runs;
using static IrsFl.Cli.Commands.BenchOptions;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class RunCommand
{
    public static Option<string?> Out { get; } = Text("--out", "DIR", "A new folder for the run. Default: one under runs/.");

    public static Option<string?> Resume { get; } = Text("--resume", "DIR", "Continue a run after its last finished round.");

    public static Command Create() =>
        CommandBuilder
            .Create(
                "run",
                "Calibrate, train over the air and report.",
                "irsfl run --data mnist --set aggregation.scheme=weights --out first",
                Name,
                Data,
                Rounds,
                Seed,
                Set,
                Out,
                Calibration,
                Record,
                Resume
            )
            .Does(Run);

    /// <summary>Has a run done in the folder that the options name, and shows how it went.</summary>
    public static void TrainAndReport(ParseResult parsed, Func<OutputFolder, IRunReporter, ProgressDisplay, RunOutcome> train)
    {
        var resumed = parsed.GetValue(Resume);
        if (
            resumed is not null
            && (
                parsed.GetValue(Record)
                || (parsed.GetValue(Name) ?? parsed.GetValue(Out) ?? parsed.GetValue(Calibration)) is not null
            )
        )
        {
            throw new InvalidInputException(
                "--resume takes the bench, the calibration and --record from the run's folder; give none of them, nor --out."
            );
        }

        var folder = new OutputFolder(resumed ?? parsed.GetValue(Out), parsed.GetValue(Name) ?? "lab");
        using var live = new LiveReport();
        RunOutcome run;
        try
        {
            using var progress = new ProgressDisplay();
            run = train(folder, live, progress);
        }
        catch (Exception failure)
            when (Program.Explain(failure) is (not ExitCode.BadInput, _) && RunFolder.ResumeCommand(folder.Root) is { } command)
        {
            Terminal.Note($"The finished rounds are kept. Continue with: {command}");
            throw;
        }

        var report = live.Finish(run);
        var summary = run.Summary;
        Terminal.WriteTable(
            [
                $"{summary.Bench}{SimulatedLabel.InBrackets(summary.Simulated, summary.SimulatedOn)}, {summary.Scheme}",
                summary.Data ?? "the nodes' own gradients",
            ],
            RunHeadlines.Rows(summary)
        );
        foreach (var line in RunHeadlines.Sentences(run))
        {
            Console.WriteLine(Terminal.Printable(line));
        }

        Console.WriteLine(Terminal.Printable($"Report: {report}"));
    }

    private static void Run(ParseResult parsed, CancellationToken cancellation) =>
        TrainAndReport(parsed, (folder, reporter, progress) =>
            parsed.GetValue(Resume) is { } resumed
                ? TrainingRun.Resume(resumed, DataFolder(parsed), Overrides(parsed), reporter, progress.Observer, cancellation)
                : TrainingRun.Start(
                    () => Load(parsed),
                    DataFolder(parsed),
                    folder,
                    parsed.GetValue(Calibration),
                    parsed.GetValue(Record),
                    reporter,
                    progress.Observer,
                    cancellation
                )
        );
}
