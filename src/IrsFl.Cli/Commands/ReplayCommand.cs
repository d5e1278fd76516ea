using System.CommandLine;
using IrsFl.Testbed;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Runs;
using static IrsFl.Cli.Commands.CommandBuilder;

namespace IrsFl.Cli.Commands;

internal static class ReplayCommand
{
    private static readonly Argument<string> Folder = new("RUN") { Description = "The folder of a run made with --record." };
    private static readonly Option<string?> Out = Text(
        "--out",
        "DIR",
        "Also save each round's replayed aggregate as .npy in this new folder."
    );

    public static Command Create() =>
        CommandBuilder
            .Create("replay", "Put a recording through the receiver again, with no devices.", "irsfl replay first", Folder, Out)
            .Does(Run);

    private static void Run(ParseResult parsed, CancellationToken cancellation)
    {
        var (folder, output) = (parsed.GetRequiredValue(Folder), parsed.GetValue(Out));
        var (rounds, rows, differing) = (Replay.Rounds(folder), new List<string[]>(), new List<int>());
        if (output is not null)
        {
            RunFolder.CheckFree(output);
            Directory.CreateDirectory(output);
        }

        foreach (var round in rounds)
        {
            cancellation.ThrowIfCancellationRequested();
            rows.Add([$"{round.Round}", $"{round.Bursts}", $"{round.Rejected}", $"{round.Difference:G3}"]);
            differing.AddRange(round.Matches ? [] : [round.Round]);
            if (output is not null)
            {
                AtomicFile.Write(Path.Combine(output, $"round-{round.Round:D4}.npy"), stream =>
                    NpyWriter.Write(stream, round.Aggregate, round.Aggregate.Length)
                );
            }
        }

        Terminal.WriteTable(["round", "data bursts", "rejected", "difference from the run"], rows);
        Console.WriteLine(
            differing is []
                ? $"All {rows.Count} aggregates are reproduced from the recording."
                : throw new InvalidInputException(
                    $"{folder}: the recording does not give the run's aggregate in round {string.Join(", ", differing)}; a file has changed."
                )
        );
    }
}
