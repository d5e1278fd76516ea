using System.Numerics;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Benchmarks;

/// <summary>Time and memory over problem sizes, on the lab bench's room with all nodes. The baseline for a pass is the smallest problem's.</summary>
internal static class PlannerScaling
{
    public static void Run()
    {
        Console.WriteLine(
            "nodes elements  memory (MB)  pass (ns per entry)  ratio  any phase (ms)  one bit (ms)  warm (ms)  one-bit gap (dB)  bound (s)"
        );
        double? baseline = null;
        foreach (
            var (nodes, rows, columns) in new[]
            {
                (8, 4, 5),
                (8, 16, 16),
                (8, 32, 32),
                (8, 64, 64),
                (100, 4, 5),
                (100, 16, 16),
                (100, 32, 32),
                (100, 64, 64),
            }
        )
        {
            var before = GC.GetTotalMemory(forceFullCollection: true);
            var bench = Bench.Load("lab", $"nodes.count={nodes}", $"irs.rows={rows}", $"irs.columns={columns}");
            var (channels, states) = Channels(bench);
            var board = new Planner(channels, new Surface { States = states });
            var megabytes = (GC.GetTotalMemory(forceFullCollection: true) - before) / 1e6;

            var options = new PlanOptions(WeightScheme.All);
            var field = new CostEvaluator(new PlanProblem(new PackedChannels(channels), options, CancellationToken.None), 1);
            var passNs =
                1e9
                * Timing.WarmSeconds(() =>
                {
                    field.Forward();
                    field.Backward();
                })
                / channels.Cascade.Length;
            var (ideal, plan) = (new Planner(channels), board.Solve(options));
            double[] shifted = [.. Enumerable.Range(0, channels.Direct.Length).Select(link => 1 + (0.1 * (link / 48 % 3)))];
            double? boundDb = null;
            var boundS = Timing.Seconds(() => boundDb = board.TryProveBoundDb(options, CancellationToken.None));
            double Milliseconds(Action solve) =>
                1e3 * (channels.Cascade.Length > 1e6 ? Timing.Seconds(solve) : Timing.WarmSeconds(solve));
            Console.WriteLine(
                FormattableString.Invariant(
                    $"{nodes,5} {channels.ElementCount,8} {megabytes,12:F1} {passNs,20:F2} {passNs / (baseline ??= passNs),6:F2} {Milliseconds(() => ideal.Solve(options)),15:F0} {Milliseconds(() => board.Solve(options)),13:F0} {Milliseconds(() => board.Solve(options with { WarmStart = plan, Beta = shifted })),10:F1} {plan.ObjectiveDb - boundDb,17:F2} {(boundDb is null ? null : (double?)boundS),10:F2}"
                )
            );
        }
    }

    private static (ChannelSet Channels, ElementStates States) Channels(Bench bench)
    {
        var (room, offsetsHz, elementCount) = (
            new Room(bench.Settings),
            new Testbed.Modem.OfdmGrid(64, 16, 48).OffsetsHz(5e6),
            bench.Settings.Irs.Rows * bench.Settings.Irs.Columns
        );
        var cascade = new Complex[bench.NodeCount * 48 * elementCount];
        for (var node = 0; node < bench.NodeCount; node++)
        {
            foreach (var (i, path) in room.Cascade(node, 0, false, offsetsHz).Index())
            {
                cascade[(((node * 48) + (i % 48)) * elementCount) + (i / 48)] = path;
            }
        }

        return (
            new ChannelSet(
                bench.NodeCount,
                48,
                [.. Enumerable.Range(0, bench.NodeCount).SelectMany(node => room.Direct(node, 0, false, offsetsHz, 0))],
                cascade
            ),
            ElementStates.Tabulate(2, 48, (state, j) => bench.Profile.States[state].At(5.53e9 + offsetsHz[j]))
        );
    }
}
