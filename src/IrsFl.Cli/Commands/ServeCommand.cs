using System.CommandLine;
using IrsFl.Testbed;
using IrsFl.Testbed.Federation;
using IrsFl.Testbed.Runs;
using static IrsFl.Cli.Commands.BenchOptions;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class ServeCommand
{
    private static readonly Option<string?> Join = Text("--join", "FILE", "The join file to write, which every node needs.");
    private static readonly Option<string?> Listen = Text(
        "--listen",
        "HOST:PORT",
        "An address that the nodes reach. Default: loopback."
    );
    private static readonly Option<bool> Score = Flag(
        "--score",
        "Ask for the gradients, to measure the NMSE. Each node must consent."
    );

    public static Command Create() =>
        CommandBuilder
            .Create(
                "serve",
                "Receive, plan and report for nodes on other computers.",
                "irsfl serve free --set nodes.count=3 --join join.json --listen 192.168.1.10:7400",
                Name,
                Join,
                Listen,
                Score,
                Rounds,
                Seed,
                Set,
                RunCommand.Out,
                Calibration,
                Record,
                RunCommand.Resume
            )
            .Does(Run);

    private static void Run(ParseResult parsed, CancellationToken cancellation) =>
        RunCommand.TrainAndReport(parsed, (folder, reporter, progress) =>
        {
            var options = new ServerOptions
            {
                Listen = parsed.GetValue(Listen),
                Scores = parsed.GetValue(Score),
                Note = progress.Note,
                Session = new SessionOptions
                {
                    Overrides = Overrides(parsed),
                    CalibrationFile = parsed.GetValue(Calibration),
                    Record = parsed.GetValue(Record),
                    Observer = progress.Observer,
                    Reporter = reporter,
                },
            };
            var joinPath = parsed.GetValue(Join);
            if (parsed.GetValue(RunCommand.Resume) is { } resumed)
            {
                return ServedRun.Resume(resumed, joinPath, options, cancellation);
            }

            joinPath = joinPath ?? throw new InvalidInputException("--join must name the join file to write, such as join.json.");
            return ServedRun.Start(parsed.GetValue(Name) ?? "lab", joinPath, folder, options, cancellation);
        });
}
