using System.Security.Cryptography;
using System.Text;
using System.Text.RegularExpressions;
using IrsFl.Cli.Reports;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Runs;
using IrsFl.Testbed.Settings;

namespace IrsFl.Cli.Comparison;

/// <summary>One thing that a run's results depend on. Runs belong together if all their values are the same.</summary>
/// <param name="Key">A key of the bench, or one of <see cref="Conditions"/>.</param>
/// <param name="Value">Empty for a key that is not set.</param>
/// <param name="Label">How a legend says it.</param>
/// <param name="IsDefault">Whether it follows from the built-in bench.</param>
internal sealed record Condition(string Key, string Value, string Label, bool IsDefault = false);

/// <summary>Finds a run's conditions: every key of its bench that applies to it, its own algorithms and its data.</summary>
internal static partial class Conditions
{
    public const string SchemeKey = "aggregation.scheme";
    public const string BaseKey = "base";
    public const string SurfaceKey = "irs.enabled";
    public const string DataKey = "data";
    public const string OriginKey = "origin";
    public const string IdleSurface = "off";
    private const string PlannerKey = "aggregation.method";
    private static readonly string[] Leading = [SchemeKey, PlannerKey, OriginKey, BaseKey, SurfaceKey, DataKey];

    /// <summary>The bench is null if a file that it names is gone. The fingerprints are those that a sweep noted.</summary>
    public static Condition[] Of(
        BenchSettings settings,
        Bench? bench,
        IReadOnlyDictionary<string, string> fingerprints,
        TrainingData data,
        bool isSimulated,
        RunManifest? manifest
    )
    {
        var builtIn = BenchSettings.For(settings.Base);
        builtIn.Aggregation.Scheme = settings.Aggregation.Scheme;
        var isIdeal = manifest?.OwnScheme is null && settings.Aggregation.Scheme == Scheme.Ideal;
        var hasSurface = !isSimulated || (settings.Base == BenchBase.Paper ? settings.Irs.Enabled : settings.Simulation.HasSurface);
        Condition Read(BenchKey key) =>
            (key.Name, ValueOf(key, settings)) switch
            {
                (SchemeKey, _) when manifest?.OwnScheme is { } own => Own(key.Name, own),
                (PlannerKey, _) when manifest?.OwnPlanner is { } own => Own(key.Name, own),
                (SchemeKey or BaseKey, var name) => new(key.Name, name, name),
                (SurfaceKey, _) when !hasSurface => new(key.Name, "none", "no surface"),
                (SurfaceKey, "true") => new(key.Name, "on", "surface on"),
                (SurfaceKey, _) => new(key.Name, IdleSurface, SettingLabel.Surface(false)),
                ("simulation.channels", not "") => OfFile(key, settings.Simulation.Channels!, path =>
                    fingerprints.GetValueOrDefault(path) ?? FileFingerprint.Of(path)
                ),
                ("irs.profile", var name) when !ElementProfile.IsBuiltIn(name) => OfFile(key, settings.Irs.Profile, path =>
                    bench is null ? path : Fingerprint(bench.Profile)
                ),
                ("simulation.true_profile", not "" and var name) when !ElementProfile.IsBuiltIn(name) => OfFile(
                    key,
                    settings.Simulation.TrueProfile!,
                    path => bench is null ? path : Fingerprint(ElementProfile.Load(path))
                ),
                // Readers need these even where they are the bench's defaults.
                ("nodes.count" or "training.shards", var value) => Setting(key.Name, value),
                var (_, value) => Setting(key.Name, value) with { IsDefault = value == ValueOf(key, builtIn) },
            };
        var isServed = manifest?.Served is not null;
        var origin = isSimulated ? "simulated" : "measured";
        Condition[] all =
        [
            .. BenchKey.All.Where(key => Applies(key, settings, isIdeal, isSimulated, hasSurface)).Select(Read),
            new(OriginKey, origin, origin),
            new(DataKey, data.Fingerprint ?? data.Name ?? "own", data.Name ?? "own data"),
            new("served", isServed ? "true" : "", isServed ? "nodes on their own computers" : "one computer", !isServed),
        ];
        return [.. all.OrderBy(condition => Rank(condition.Key))];
    }

    /// <summary>A label names the keys in this order.</summary>
    public static int Rank(string key) => Leading.Contains(key) ? Array.IndexOf(Leading, key) : Leading.Length;

    /// <summary>Whether training on the exact mean depends on this key.</summary>
    public static bool ShapesTraining(string key) =>
        key is "nodes.count" or DataKey || key.StartsWith("training.", StringComparison.Ordinal);

    private static Condition Setting(string key, string value) =>
        new(
            key,
            value,
            value != "" ? SettingLabel.ForLegend($"{key}={value}")
                : key == AddedNoiseLabel.Key ? "no added noise"
                : $"{key} unset"
        );

    private static bool Applies(BenchKey key, BenchSettings settings, bool isIdeal, bool isSimulated, bool hasSurface) =>
        key.AppliesOn(settings.Base)
        && key.Name switch
        {
            // These change no round's result. The surface's key stands for has_surface too.
            "seed" or "training.rounds" or "training.twin" or "simulation.has_surface" => false,
            "radio.allow_transmit" or "radio.max_gain_db" or "radio.call_timeout_s" or "irs.ports" => false,
            _ when key.Section is "bounds" or "network" => false,
            "training.dirichlet_alpha" => settings.Training.Shards == Sharding.Dirichlet,
            SchemeKey or BaseKey => true,
            _ when isIdeal => ShapesTraining(key.Name),
            SurfaceKey => true,
            PlannerKey => settings.Irs.Enabled,
            // A real board tells its own size. A simulated surface that is off still reflects.
            "irs.rows" or "irs.columns" => settings.Irs.Driver == IrsDriver.Simulated && hasSurface && isSimulated,
            "irs.profile" => settings.Irs.Enabled || (hasSurface && isSimulated),
            _ when key.Section == "irs" => settings.Irs.Enabled,
            _ when key.Section == "simulation" => isSimulated,
            _ => key.Rules.Schemes is [] || key.Rules.Schemes.Contains(settings.Aggregation.Scheme),
        };

    // A key that is left out is the same as one that is set to what it then means. A run's bench file holds the receiver's rate and
    // gain as they were read back, and a sweep's as they were asked for, so those are rounded.
    private static string ValueOf(BenchKey key, BenchSettings settings) =>
        (key.Name, key.Format(settings)) switch
        {
            ("radio.sample_rate_hz", _) => $"{Math.Round(settings.Radio.SampleRateHz / 10) * 10}",
            ("receiver.gain_db", not null) => $"{Math.Round(settings.Receiver.GainDb, 1)}",
            ("radio.lead_time_s", null) => $"{settings.Radio.LeadTimeOrDefaultS}",
            ("aggregation.max_passes", _) => $"{AggregatorFactory.SchemeOf(settings).PassLimit(settings.Aggregation)}",
            (_, ['"', .. var text, '"']) => text,
            (_, var value) => value ?? "",
        };

    // A C# type goes by its own name, without its namespace and its type arguments.
    private static Condition Own(string key, string name) =>
        new(key, $"own {name}", TypeName().Match(name) is { Success: true } type ? type.Groups[1].Value : name);

    // A run keeps a copy under another name, so a file is known by its content.
    private static Condition OfFile(BenchKey key, string path, Func<string, string> fingerprint) =>
        new(key.Name, fingerprint(path), $"{key.ShortName} = {Path.GetFileName(path)}");

    private static string Fingerprint(ElementProfile profile)
    {
        var points = profile.States.SelectMany(state => state.FrequenciesHz.Zip(state.Values));
        return Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(string.Concat(points))))[..12];
    }

    [GeneratedRegex(@"^(?:[\w`]+[.+])+([^\W\d]\w*)(`\d.*)?$")]
    private static partial Regex TypeName();
}
