using System.Diagnostics;
using System.Text.Json.Nodes;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Planning;
using MathNet.Numerics.Statistics;

namespace IrsFl.Benchmarks;

/// <summary>Side by side with the NumPy and CVXOPT programs in tests/reference, on the system's Python.</summary>
internal static class AgainstReference
{
    private const string Python = "/usr/bin/python3";
    private static readonly string Reference = FindReference();

    public static void Planner()
    {
        var speedUps = new List<double>();
        Console.WriteLine("case       scheme    lifted (s)  direct (ms)  speed-up  direct less DC (dB)  less best known (dB)");
        foreach (
            var (name, schemes) in JsonNode
                .Parse(File.ReadAllText(Path.Combine(Reference, "plan-cases/reference.json")))!
                .AsObject()
        )
        {
            var path = Path.Combine(Reference, "plan-cases", name + ".json");
            var file = ChannelFile.Load(path);
            foreach (var (scheme, known) in schemes!.AsObject())
            {
                var lifted = JsonNode.Parse(
                    Output(Python, "-B", Path.Combine(Reference, "lifted.py"), path, scheme, $"{known!["total"]}")
                )!;
                var options = new PlanOptions(Enum.Parse<WeightScheme>(scheme, ignoreCase: true))
                {
                    Beta = file.Beta,
                    Total = (double)known["total"]!,
                };
                var objectiveDb = 0.0;
                var seconds = Timing.WarmSeconds(() => objectiveDb = new Planner(file.Channels).Solve(options).ObjectiveDb);
                speedUps.Add((double)lifted["seconds"]! / seconds);
                Console.WriteLine(
                    FormattableString.Invariant(
                        $"{name,-10} {scheme,-8} {(double)lifted["seconds"]!,11:F1} {seconds * 1e3,12:F1} {speedUps[^1],9:F0} {objectiveDb - (double)lifted["dcDb"]!,20:F3} {objectiveDb - (double)known["bestKnownDb"]!,21:F3}"
                    )
                );
            }
        }

        Console.WriteLine(FormattableString.Invariant($"median speed-up {speedUps.Median():F0}"));
    }

    public static void Combiner()
    {
        var cases = Path.Combine(Reference, "antenna-cases");
        Console.WriteLine("case                combiner.py (s)  irsfl (ms)  speed-up  irsfl less best known (dB)  less SCA (dB)");
        foreach (var (name, known) in JsonNode.Parse(File.ReadAllText(Path.Combine(cases, "reference.json")))!.AsObject())
        {
            var path = Path.Combine(cases, name);
            var theirs = Enumerable
                .Range(0, 3)
                .Select(_ =>
                    (double)JsonNode.Parse(Output(Python, "-B", Path.Combine(Reference, "combiner.py"), path, "16"))!["seconds"]!
                )
                .Median();
            var file = ChannelFile.Load(path);
            var (options, objectiveDb) = (new PlanOptions(WeightScheme.All) { Beta = file.Beta }, 0.0);
            var ours = Timing.WarmSeconds(() => objectiveDb = new Planner(file.Channels).Solve(options).ObjectiveDb);
            var (overBestDb, overScaDb) = (objectiveDb - (double)known!["bestKnownDb"]!, objectiveDb - (double)known["scaDb"]!);
            Console.WriteLine(
                FormattableString.Invariant(
                    $"{name,-19} {theirs,15:F2} {ours * 1e3,11:F1} {theirs / ours,9:F0} {overBestDb,27:F3} {overScaDb,14:F2}"
                )
            );
        }
    }

    public static void PaperRun(string mnist, string tool)
    {
        var scratch = Directory.CreateTempSubdirectory();
        double Ours(int trial, string twin) =>
            Timing.Seconds(() =>
                Output(tool, "run", "paper", "--data", mnist, "--set", $"training.twin={twin}", "--out", $"{scratch}/{twin}{trial}")
            );
        double Theirs() => Timing.Seconds(() => Output(Python, "-B", Path.Combine(Reference, "paper_run.py"), mnist));
        var trials = Enumerable
            .Range(0, 5)
            .Select(trial => new[] { Theirs(), Ours(trial, "false"), Ours(trial, "true") })
            .ToArray();
        scratch.Delete(recursive: true);
        double Seconds(int which) => trials.Select(times => times[which]).Median();
        string Line(string name, int which) =>
            FormattableString.Invariant($"{name} {Seconds(which):F2} s: {Seconds(0) / Seconds(which):F1} times as fast");
        Console.WriteLine(FormattableString.Invariant($"paper_run.py {Seconds(0):F2} s"));
        Console.WriteLine(Line("irsfl without the twin", 1));
        Console.WriteLine(Line("irsfl with it", 2));
    }

    private static string FindReference()
    {
        var folder = AppContext.BaseDirectory;
        while (!Directory.Exists(Path.Combine(folder, "tests", "reference")))
        {
            folder = Path.GetDirectoryName(folder) ?? throw new InvalidOperationException("The benchmarks run from a checkout.");
        }

        return Path.Combine(folder, "tests", "reference");
    }

    private static string Output(string program, params string[] arguments)
    {
        using var process = Process.Start(new ProcessStartInfo(program, arguments) { RedirectStandardOutput = true })!;
        var output = process.StandardOutput.ReadToEnd();
        process.WaitForExit();
        return process.ExitCode == 0 ? output : throw new InvalidOperationException($"{program} failed.");
    }
}
