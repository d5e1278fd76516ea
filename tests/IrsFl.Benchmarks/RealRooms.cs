using IrsFl.Testbed.Devices;
using IrsFl.TestSupport;

namespace IrsFl.Benchmarks;

/// <summary>Each of a real room's flaws in ten simulated rooms, on a shared clock and running free.</summary>
internal static class RealRooms
{
    private const int RoomCount = 10;

    public static void Run(string[] names)
    {
        Console.WriteLine(
            "situation                  bench  finished  NMSE (dB)       over baseline (dB)  estimate off (dB)  passes"
        );
        foreach (var trial in RoomTrial.All.Where(trial => names is [] || names.Contains(trial.Name)))
        {
            Print(trial, "lab");
            Print(trial, "free");
        }
    }

    private static void Print(RoomTrial trial, string bench)
    {
        var runs = Enumerable.Range(1, RoomCount).AsParallel().SelectMany(seed => Try(trial, bench, seed)).ToArray();
        var nmse = Span(runs.Select(pair => pair.Run.NmseDb));
        var over = trial.Baseline is null ? "" : Span(runs.Select(pair => pair.Run.NmseDb - pair.Baseline!.NmseDb));
        var estimate = Span(runs.Select(pair => pair.Run.EstimateErrorDb));
        var passes = runs.SelectMany(pair => pair.Run.Rounds).Average(round => round.Delivery.Passes);
        Rounds.Print($"{trial.Name, -26} {bench, -6} {runs.Length, 8}  {nmse, -15} {over, -19} {estimate, -18} {passes, 6:F1}");
    }

    private static (RoomRun Run, RoomRun? Baseline)[] Try(RoomTrial trial, string bench, int seed)
    {
        try
        {
            var run = trial.Run(bench, seed);
            return [(run, trial.Baseline?.Invoke(bench, seed, run))];
        }
        catch (DeviceFaultException fault)
        {
            Rounds.Print($"seed {seed} stopped: {fault.Message}");
            return [];
        }
    }

    private static string Span(IEnumerable<double> values) =>
        FormattableString.Invariant($"{values.Min():F1} to {values.Max():F1}");
}
