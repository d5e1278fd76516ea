using System.Globalization;
using System.Text.RegularExpressions;

namespace IrsFl.EndToEnd.Tests;

public sealed class ExampleTests : ToolTest
{
    [Fact]
    public void Majority_vote_learns_on_free_radios()
    {
        Assert.Equal(0.95, Numbers(Example("numpy", "majority_vote.py"), @"round 60: accuracy (\S+) \(simulated\)").Single(), 0.02);
        Assert.Contains("base = \"free\"", OnlyRunFile("bench.toml"));
    }

    [Fact]
    public void The_greedy_search_gains_and_the_planner_gains_more_from_fewer_soundings()
    {
        var table = Example("numpy", "greedy_search.py");
        var greedyDb = Numbers(table, @"greedy +\d+ +(\S+)");
        Assert.Equal(9.2, greedyDb[0], 1.0);
        Assert.Equal(11.7, greedyDb[^1], 1.0);
        Assert.Equal(15.5, Numbers(table, @"planner +\d+ +(\S+)").Single(), 1.0);
        Assert.InRange(Numbers(table, @"planner +(\d+)").Single(), 256, Numbers(table, @"greedy +(\d+)")[^1]);
    }

    [Fact]
    public void The_CNN_learns_from_unequal_shards_on_free_radios()
    {
        const string Images = "/usr/share/datasets/fashion-mnist";
        Needs.Files("dataset-fashion-mnist and python3-torch", Images, "/usr/lib/python3/dist-packages/torch");
        var shown = Example("numpy", "train_cnn.py", Images, "--rounds", "40");
        Assert.InRange(Numbers(shown, @"round 40: accuracy (\S+)").Single(), 0.55, 1);

        Assert.Contains("base = \"free\"", OnlyRunFile("bench.toml"));
        var rounds = OnlyRunFile("rounds.csv").Split('\n').Select(line => line.Split(',')).ToArray();
        double Share(int node) => double.Parse(rounds[40][Array.IndexOf(rounds[0], $"share{node}")], CultureInfo.InvariantCulture);
        Assert.Equal(8, Share(7) / Share(0), 0.01);
    }

    [Fact]
    public void The_NumPy_decoder_gives_the_means_of_every_recording_format_and_the_sum_of_a_call() =>
        Python(
            "numpy",
            """
            import json, pathlib, runpy, subprocess, numpy as np, irsfl
            decode = runpy.run_path(sys.argv[1])['decode']
            def check(meta, wanted):
                assert np.allclose(decode(meta), wanted, rtol=0, atol=1e-9 * abs(wanted).max()), meta
                return [note for note in json.loads(meta.read_text())['annotations'] if note['irsfl:purpose'] in ('data', 'cells')]

            for name in ('round-0001', 'round-0002'):
                stored = pathlib.Path(sys.argv[2])
                check(stored / f'{name}.sigmf-meta', np.load(stored / f'{name}-aggregate.npy'))

            rng = np.random.default_rng(1)
            rows = rng.standard_normal((3, 9001)) + np.linspace(-1, 1, 9001)
            small = {'nodes.count': 3, 'irs.rows': 4, 'irs.columns': 8, 'simulation.receiver_antenna_gain_db': 28}
            together = {'aggregation.access': 'together', 'aggregation.target_nmse_db': -25, 'aggregation.max_burst_symbols': 64,
                        'aggregation.scheme': 'auto', 'simulation.interferer_chance': 0.5}
            for name, settings in (('free', together), ('desk', {'aggregation.added_noise_db': 3})):
                with irsfl.Bench(name, settings=small | settings, record=True, out=name) as bench:
                    y = bench.transmit(np.exp(2j * np.pi * rng.random((3, 70, 48))))
                    result = bench.aggregate(rows, pattern=bench.get_pattern())
                check(bench.folder / 'recording/call-000001-transmit.sigmf-meta', y)
                notes = check(bench.folder / 'recording/round-0001.sigmf-meta', result.mean)
                used = [note['irsfl:burst'] for note in notes if note['irsfl:burst']]
                if name == 'free':
                    assert result.passes > 1 and any(burst['firstEntry'] for burst in used) and used[0]['keepsGroups'], result.passes
                    assert len(used) < len(notes)
                else:
                    assert sorted(burst['nodes'] for burst in used) == [[0], [1], [2]] and 'addedNoise' in used[0]
                subprocess.run([os.environ['IRSFL'], 'replay', name], check=True)

            noisy = {'nodes.count': 3, 'irs.enabled': False, 'aggregation.added_noise_db': 30, 'radio.subcarriers': 47}
            for scheme in ('power_control', 'one_bit', 'fsk_vote'):
                with irsfl.Bench(settings=noisy | {'aggregation.scheme': scheme}, record=True, out=scheme) as bench:
                    check(bench.folder / 'recording/round-0001.sigmf-meta', bench.aggregate(rows[:, :700]).mean)
                subprocess.run([os.environ['IRSFL'], 'replay', scheme], check=True)
            """,
            ExamplePath("decode_recording.py"),
            Path.Combine(TestData.RepositoryRoot, "tests/stored/0.1.0/run/recording")
        );

    private static double[] Numbers(string output, string pattern) =>
        [.. Regex.Matches(output, pattern).Select(match => double.Parse(match.Groups[1].Value, CultureInfo.InvariantCulture))];

    private string OnlyRunFile(string name) =>
        File.ReadAllText(Path.Combine(Directory.GetDirectories(Folder["runs"]).Single(), name));
}
