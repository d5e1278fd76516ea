using System.CommandLine;
using IrsFl.Cli.Reports;
using IrsFl.Testbed;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Sweeps;
using static IrsFl.Cli.Commands.BenchOptions;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

/// <summary>sweep, and reproduce, which is a sweep over the paper's figures.</summary>
internal static class SweepCommands
{
    private static readonly Option<string[]> Vary = new("--vary")
    {
        HelpName = "KEY=A,B,C",
        Description = "A key and its values; repeat it for every combination.",
    };
    private static readonly Option<string?> Seeds = Text("--seeds", "LIST", "Such as 1-10 or 1,4,7. Default: 1-10.");
    private static readonly Option<string?> Out = Text(
        "--out",
        "DIR",
        "The sweep's folder. Runs that it already holds are not done again. Default: a new one under runs/."
    );
    private static readonly Option<string?> Shard = Text(
        "--shard",
        "I/N",
        "Do only the I-th of N parts, counted from 1; then use 'sweep merge'."
    );
    private static readonly Option<bool> Quick = Flag(
        "--quick",
        "A preview: 3 seeds, on 3000 training images; fewer runs over the waveform path."
    );
    private static readonly Option<string?> Figures = Text(
        "--figures",
        "LIST",
        "Some of paper (its five), noise (schemes against added noise), airtime (against the nodes), clocktime "
            + "(against the nodes and the gradient's length) and antennas (with and without the surface). Default: all."
    );
    private static readonly Argument<string[]> Folders = new("DIR")
    {
        Description = "The shards' folders, or the one that they share.",
        Arity = ArgumentArity.OneOrMore,
    };
    private static readonly Option<string?> Merged = Text(
        "--out",
        "DIR",
        "Where the whole sweep goes. Default: the first folder."
    );

    public static Command CreateSweep() =>
        CommandBuilder
            .Create(
                "sweep",
                "Train over lists of values and seeds, on all cores.",
                "irsfl sweep paper --vary simulation.snr_db=50,60,70 --vary aggregation.scheme=weights,auto --seeds 1-5 --out snr",
                Name,
                Vary,
                Seeds,
                Data,
                Rounds,
                Set,
                Out,
                Shard,
                CommandBuilder
                    .Create(
                        "merge",
                        "Put shards together, and write the tables and plots.",
                        "irsfl sweep merge part1 part2 --out snr",
                        Folders,
                        Merged
                    )
                    .Does(
                        (parsed, _) =>
                            Present(
                                Sweep.Merge(
                                    parsed.GetRequiredValue(Folders),
                                    parsed.GetValue(Merged) ?? parsed.GetRequiredValue(Folders)[0]
                                )
                            )
                    )
            )
            .Does(RunSweep);

    public static Command CreateReproduce() =>
        CommandBuilder
            .Create(
                "reproduce",
                "Redraw the paper's five figures and test its claims; compare its schemes over the waveform path.",
                "irsfl reproduce --data mnist --quick --out figures",
                Data,
                Quick,
                Figures,
                Seeds,
                Rounds,
                Set,
                Out,
                Shard
            )
            .Does(Reproduce);

    private static void RunSweep(ParseResult parsed, CancellationToken cancellation)
    {
        var bench = Load(parsed);
        SweepAxis[] axes = [.. (parsed.GetValue(Vary) ?? []).Select(SweepAxis.Parse)];
        var seeds = SweepPlan.ParseSeeds(parsed.GetValue(Seeds) ?? "1-10");
        Run(
            parsed,
            "sweep",
            (shard, folder, observer) => Sweep.Run(bench, DataFolder(parsed), axes, seeds, shard, folder, observer, cancellation)
        );
    }

    private static void Reproduce(ParseResult parsed, CancellationToken cancellation)
    {
        var figures = parsed.GetValue(Figures) is { } list ? Reproduction.ParseFigures(list) : null;
        var reproduction = new Reproduction(Overrides(parsed), parsed.GetValue(Quick), figures);
        var seeds = SweepPlan.ParseSeeds(parsed.GetValue(Seeds) ?? (reproduction.IsQuick ? "1-3" : "1-10"));
        Run(
            parsed,
            "reproduce",
            (shard, folder, observer) => reproduction.Run(DataFolder(parsed), seeds, shard, folder, observer, cancellation)
        );
    }

    private static void Run(ParseResult parsed, string label, Func<(int Index, int Count), OutputFolder, Observer, Sweep?> runShard)
    {
        var shard = (parsed.GetValue(Shard) ?? "1/1")
            .Split('/')
            .Select(part => int.TryParse(part, out var number) ? number : 0)
            .ToArray();
        if (shard is not [>= 1 and var index, var count] || index > count || (count > 1 && parsed.GetValue(Out) is null))
        {
            throw new InvalidInputException(
                $"--shard {parsed.GetValue(Shard)}: write I/N with I from 1 to N, as in 2/8, and name the folder with --out."
            );
        }

        var folder = new OutputFolder(parsed.GetValue(Out), label);
        Sweep? sweep;
        using (var progress = new ProgressDisplay())
        {
            sweep = runShard((index, count), folder, progress.Observer);
        }

        if (sweep is null)
        {
            Terminal.Note($"Shard {index} of {count} is done. When all are, run: irsfl sweep merge \"{folder.Root}\"");
            return;
        }

        Present(sweep);
    }

    private static void Present(Sweep sweep)
    {
        var isReproduction = sweep.Plan.Axes is null;
        var report = isReproduction ? ReproductionReport.Write(sweep) : SweepReport.Save(SweepReport.Page(sweep), sweep);
        var opening = sweep.Plan.Simulated ? $"{SimulatedLabel.Opening(sweep.Plan.SimulatedOn)}, on" : "On";
        foreach (var table in isReproduction ? ReproductionReport.Tables(sweep) : [SweepReport.Table(sweep)])
        {
            Console.WriteLine(Terminal.Printable($"{opening} {table.Data ?? sweep.Plan.Data}, {table.Conditions}:"));
            Terminal.WriteTable(table.Headers, table.Rows);
        }

        Console.WriteLine(Terminal.Printable($"Report: {report}"));
    }
}
