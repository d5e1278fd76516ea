using System.Globalization;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;

namespace IrsFl.EndToEnd.Tests;

public sealed class CompareTests : StoredRunsTest
{
    private static readonly string[] TinyLab =
    [
        "--data",
        "images",
        "--rounds",
        "3",
        .. Set("nodes.count=2", "irs.rows=2", "irs.columns=2", "simulation.direct_loss_db=10"),
    ];

    [Fact]
    public void Eighteen_runs_give_six_curves_whose_means_and_intervals_are_those_of_SciPy()
    {
        var random = new Random(1);
        foreach (var scheme in new[] { "median", "top_k", "signs" })
        {
            for (var run = 0; run < 6; run++)
            {
                var name = $"runs/{scheme}-{run}";
                WriteRun(
                    name,
                    1 + (run % 3),
                    scheme,
                    [random.NextDouble() / 5, null, 0.5 + (random.NextDouble() / 20), 1 - (0.01 * run)],
                    random.NextDouble()
                );
                Edit($"{name}/bench.toml", "enabled = true", run < 3 ? "enabled = true" : "enabled = false");
            }
        }

        var shown = Run("compare", "runs", "--out", "out").Succeeded();
        Assert.Equal("", shown.Errors);
        Assert.All([shown.Output, Text("out/table.tex"), Text("out/accuracy-airtime-caption.tex")], text =>
            Assert.Matches("Simulated: bench free, data images.*Means of 3 seeds", text)
        );
        var counts = Python(
            "numpy, scipy",
            """
            import csv, numpy as np
            from scipy import stats
            def interval(values, most):
                low, high = stats.t.interval(0.95, len(values) - 1, np.mean(values), stats.sem(values))
                return [np.mean(values), max(low, 0), min(high, most)]
            def column(label, name):
                scheme, surface = label.split(', ')
                runs = {'surface on': [0, 1, 2], 'surface off': [3, 4, 5]}[surface]
                return np.array([np.genfromtxt(f'runs/{scheme}-{run}/rounds.csv', delimiter=',', names=True)[name] for run in runs])
            table = list(csv.DictReader(open('out/table.csv')))
            for group in table:
                nmse = [float(group[f'nmse{end}Db']) for end in ['', 'Low', 'High']]
                np.testing.assert_allclose(nmse, stats.t.ppf([0.5, 0.025, 0.975], 2, -2, 3 ** -0.5))  # of -1, -2 and -3 dB
            cut = 0
            for figure, time in [('rounds', None), ('airtime', 'airTime'), ('clocktime', 'clockTime')]:
                rows = list(csv.reader(open(f'out/accuracy-{figure}.csv')))[1:]
                assert len(rows) == 18
                for group in table:
                    label = group['curve']
                    x = column(label, time + 'S').cumsum(axis=1) if time else column(label, 'round')
                    expected = [[x[:, r].mean(), *interval(column(label, 'accuracy')[:, r], 1), 3] for r in [0, 2, 3]]
                    drawn = [[float(cell) for cell in row[1:]] for row in rows if row[0] == label]
                    np.testing.assert_allclose(drawn, expected, atol=1e-7)
                    names = [time + end for end in ['S', 'LowS', 'HighS']] if time else ['accuracy', 'accuracyLow', 'accuracyHigh']
                    last = interval(x[:, -1], np.inf) if time else expected[-1][1:4]
                    np.testing.assert_allclose([float(group[name]) for name in names], last, atol=1e-7)
                cut += sum(row[3] == '0' or row[4] == '1' for row in rows)
            print(len(table), cut > 0)
            """
        );
        Assert.Equal("6 True", counts.Trim());
    }

    [Fact]
    public void Runs_join_the_sweep_of_their_settings_and_a_seed_counts_once()
    {
        WriteImages(Folder["images"]);
        File.Copy(Stored("0.2.0/run/profile.json"), Folder["board.json"]);
        string[] bench = [.. TinyLab, .. Set("irs.profile=board.json")];
        Run(["sweep", .. bench, "--vary", "simulation.has_surface=true,false", "--seeds", "1-2", "--out", "sweep"]).Succeeded();
        Run(["run", .. bench, .. Set("aggregation.catch_up=false"), "--seed", "3", "--out", "third"]).Succeeded();
        Run(["run", .. bench, .. Set("simulation.has_surface=false"), "--seed", "2", "--out", "again"]).Succeeded();
        Edit("third/bench.toml", "sample_rate_hz = 5e6", "sample_rate_hz = 4999999.9");

        var notes = Run("compare", "sweep", "third", "again", "third/", "--out", "out").Succeeded().Errors;
        Assert.Equal(["surface on,true,3,3", "no surface,true,2,3", "error-free twin,true,2,3"], Groups());
        Assert.Matches(@"repeated runs of seed 2 agree, and count once \(no surface\).*again", notes);

        // The sweep's times are each round's own, as the run folder has them.
        var path = Directory
            .GetFiles(Folder["sweep/runs"], "*seed2.json")
            .Single(file => File.ReadAllText(file).Contains("=false"));
        var rounds = Lines("again/rounds.csv").Select(line => line.Split(',')).ToArray();
        var stored = Path.GetRelativePath(Folder.Root, path);
        Assert.All(["airTime", "clockTime"], time =>
            Assert.Equal(
                rounds[1..].Select(cells => Number(cells[Array.IndexOf(rounds[0], $"{time}S")])),
                Json(stored)[$"{time}sS"]!.AsArray().Select(timeS => (double)timeS!)
            )
        );

        // As version 0.2.0 saved it, and on a computer that lacks the profile.
        EditJson(stored, run => Assert.True(run.Remove("airTimesS") && run.Remove("clockTimesS") && run.Remove("clockTimeS")));
        File.Delete(Folder["board.json"]);
        Run("compare", "sweep", "--out", "old").Succeeded();
        Assert.Contains("Not drawn, for lack of air time: no surface.", Text("old/accuracy-airtime-caption.tex"));
        Assert.Contains("Not drawn, for lack of clock time: no surface.", Text("old/accuracy-clocktime-caption.tex"));

        // An export's rounds.csv does not make its folder a run.
        File.Copy(Stored("0.2.0/run/profile.json"), Folder["board.json"]);
        Array.ForEach([1, 2], _ => Run("export", "sweep", "--out", "exported").Succeeded());
        Assert.Contains("2 nodes", Text("exported/rounds-caption.tex"));
    }

    [Fact]
    public void Uneven_runs_are_averaged_only_where_every_seed_has_a_figure_and_the_caption_says_so()
    {
        WriteRun("runs/a", 1, "mine", [0.1, 0.2, 0.3, 0.4]);
        WriteRun("runs/a-again", 1, "mine", [0.3, 0.4, 0.5, 0.6]);
        WriteRun("runs/b", 2, "mine", [null, 0.5, 0.6]);
        File.AppendAllText(Folder["runs/b/rounds.csv"], "4,0.7,");
        WriteRun("runs/blank", 3, "mine", [null, null]);
        WriteRun("runs/empty", 4, "mine", []);
        WriteRun("runs/silent", 1, "Lab.Schemes+Silent", [null]);

        var notes = Run("compare", "runs", "--out", "out").Succeeded().Errors;
        Assert.Equal(["Silent,true,1,1", "mine,true,2,3"], Groups().Order(StringComparer.Ordinal));
        var points = Lines("out/accuracy-rounds.csv")[1..].Select(line => line.Split(','));
        Assert.Equal([("2", 0.4), ("3", 0.5)], points.Select(cells => (cells[1], Math.Round(Number(cells[2]), 9))));
        Assert.All(
            ["seed 1 differ", "end at round 3, as seed 2", "only some seeds have an accuracy", "seed 3 has no accuracy"],
            text => Assert.All([notes, Text("out/accuracy-rounds-caption.tex")], said => Assert.Contains(text, said))
        );
        Assert.Matches("finished no round.*empty", notes);
        Assert.Contains("for lack of accuracy: Silent.", Text("out/accuracy-rounds-caption.tex"));
    }

    [Fact]
    public void Any_key_and_the_data_make_a_label_and_the_caption_names_a_change_on_resuming()
    {
        Array.ForEach(["a", "b", "c", "d"], name => WriteRun(name, 1, null, [0.5]));
        Edit("b/bench.toml", "learning_rate = 0.01", "learning_rate = 0.1");
        EditJson("c/run.json", run => (run["dataFolder"], run["dataFingerprint"]) = ("/data/fashion", "other"));
        EditJson("d/run.json", run => run["ownPlanner"] = "greedy");
        Run("compare", "a", "b", "--out", "out").Succeeded();
        Assert.Equal(["learning_rate = 0.01,true,1,1", "learning_rate = 0.1,true,1,1"], Groups());
        Run("compare", "a", "c", "--out", "out").Succeeded();
        Assert.Equal(["images,true,1,1", "fashion,true,1,1"], Groups());
        Run("compare", "a", "d", "--out", "out").Succeeded();
        Assert.Equal(["greedy,true,1,1", "direct,true,1,1"], Groups());

        EditJson("b/run.json", run =>
            run["resumptions"] = JsonNode.Parse("""[{"afterRound": 1, "version": "", "changes": ["training.learning_rate=0.1"]}]""")
        );
        Run("compare", "a", "b", "--out", "out").Succeeded();
        Assert.Contains("rate=0.1 only from round 2 on", Text("out/table.tex"));
        EditJson("b/run.json", run => run["resumptions"] = JsonNode.Parse("[null]"));
        Run("compare", "b", "--out", "out").Failed(2, "run.json: resumptions");
    }

    [Fact]
    public void A_vote_s_error_counts_its_perfect_rounds_and_the_caption_says_what_it_is_and_who_took_turns()
    {
        WriteImages(Folder["images"]);
        string[] settings =
        [
            "aggregation.scheme=one_bit",
            "aggregation.access=turns",
            "aggregation.added_noise_db=15",
            "irs.enabled=false",
        ];
        var shown = Run(["run", "--data", "images", "--rounds", "20", .. TinyLab[4..], .. Set(settings), "--out", "run"])
            .Succeeded()
            .Output;
        Assert.Contains("outvoted", shown);
        var shares = Lines("run/rounds.csv")[1..].Select(line => Number(line.Split(',')[^1])).ToArray();
        Assert.True(shares.Min() == 0 && shares.Max() > 0, string.Join(' ', shares));
        Run("compare", "run", "--out", "out").Succeeded();
        double[] nmsesDb = [(double)Json("run/summary.json")["nmseDb"]!, Number(Lines("out/table.csv")[1].Split(',')[^9])];
        Assert.All(nmsesDb, nmseDb => Assert.Equal(10 * Math.Log10(4 * shares.Average()), nmseDb, 1e-9));
        Assert.Matches("error-free vote.*shards = sorted.*took turns", Text("out/table.tex"));

        // Of these seeds, some have no wrong sign at all.
        string[] votes = ["aggregation.scheme=one_bit", "nodes.count=3", "irs.enabled=false", "aggregation.cutoff_db=-100"];
        string[] sweep = ["sweep", "paper", "--data", "images", "--rounds", "1", "--seeds", "1-12", "--out", "sweep"];
        Run([.. sweep, "--vary", "simulation.snr_db=115", .. Set(votes)]).Succeeded();
        Assert.EndsWith(",,", Lines("sweep/summary.csv")[1]);
        Assert.Contains("the NMSE has no mean", Run("compare", "sweep", "--out", "out").Succeeded().Errors);
    }

    [Fact]
    public void What_earlier_releases_stored_is_compared_and_no_earlier_output_is_lost_or_left_to_mislead()
    {
        Run("compare", Stored(""), "--out", "out").Succeeded();
        Assert.Equal(4, Groups().Length);
        Assert.Single(Groups(), group => Regex.IsMatch(group, "paper.*,true,2,2$"));
        Assert.Matches("Not drawn, for lack of air time: .*lab.*paper", Text("out/accuracy-airtime-caption.tex"));
        Assert.False(File.Exists(Folder["out/accuracy-clocktime.pdf"]));
        Run("compare", Stored(""), "--out", "out").Succeeded();
        Assert.Empty(Directory.GetFiles(Folder["out"], "*.old*"));

        var table = Text("out/table.tex");
        Assert.Contains("Kept the earlier files", Run("compare", Stored("0.1.0/sweep"), "--out", "out").Succeeded().Errors);
        Assert.Equal(table, Text("out/table.old1.tex"));
        Assert.False(File.Exists(Folder["out/accuracy-airtime.pdf"]));
    }

    [Theory]
    [InlineData("rounds.csv", "2,0.6,", "2,60,", "rounds.csv, line 3: accuracy must be a number from 0 to 1, not '60'")]
    [InlineData("rounds.csv", ",0.02,", ",soon,", "rounds.csv, line 3: airTimeS must be a number")]
    [InlineData("rounds.csv", "2,0.6,", "5,0.6,", "rounds.csv, line 3: this should be round 2")]
    [InlineData("rounds.csv", "0.6,,-1,", "0.6,,(1),", "rounds.csv, line 3: nmseDb must be a number")]
    [InlineData("rounds.csv", ",", ";", "rounds.csv, line 1: this should be irsfl's header")]
    [InlineData("bench.toml", "fft_size", "ftt_size", "bench.toml, line 10")]
    [InlineData("run.json", "irsfl-run/1", "irsfl-run/9", "A newer irsfl")]
    public void A_damaged_run_is_refused_by_file_and_line(string file, string before, string after, string message)
    {
        WriteRun("a", 1, null, [0.5, 0.6, 0.7]);
        Edit($"a/{file}", before, after);
        Run("compare", "a", "--out", "out").Failed(2, message);
        Assert.False(Path.Exists(Folder["out"]));
    }

    [Fact]
    public void What_is_no_run_is_refused_and_so_is_a_run_as_the_output()
    {
        WriteRun("runs/a", 1, null, [0.5]);
        Directory.CreateDirectory(Folder["empty"]);
        Run("compare", "nowhere", "--out", "out").Failed(2, "nowhere: no such folder");
        Run("compare", "runs", "empty", "--out", "out").Failed(2, "empty: no run or sweep");
        Run("compare", "runs/a/rounds.csv", "--out", "out").Failed(2, "this is a file");
        Run("compare", "runs", "--out", "runs/a").Failed(2, "holds a run");
        Run("export", "empty", "--out", "out").Failed(2, "no run.json");
        Run("export", Stored("0.2.0/fit/room.json"), "--out", "out").Failed(2, "no measurement");
        File.Delete(Folder["runs/a/run.json"]);
        Run("compare", "runs", "--out", "out").Failed(2, "no run.json");
    }

    private static double Number(string text) => double.Parse(text, CultureInfo.InvariantCulture);

    // Each row's label, whether it is simulated, its seeds and its last round.
    private string[] Groups() => [.. Lines("out/table.csv")[1..].Select(line => string.Join(',', line.Split(',')[..^12]))];
}
