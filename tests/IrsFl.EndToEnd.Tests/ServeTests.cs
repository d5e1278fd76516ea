using IrsFl.Testbed.Formats;

namespace IrsFl.EndToEnd.Tests;

/// <summary>A server and its nodes, each in a process of its own.</summary>
public sealed class ServeTests : ToolTest
{
    private static readonly string[] Bench = Set([.. Lab.StrongLinks, "nodes.count=2"]);
    private static readonly string[] Patient = Set(ServedTrial.Patient);

    [Fact]
    public void Training_survives_a_killed_node_and_a_killed_server_and_the_report_shows_who_took_part()
    {
        WriteImages(Folder["images"]);
        string[] Node(int index) =>
            ["node", "join.json", "--index", $"{index}", "--data", "images", "--wait", "900", "--out", $"{index}.npy"];
        var server = Start(["serve", "free", .. Bench, .. Patient, "--rounds", "1000000", "--join", "join.json", "--out", "run"]);
        WaitUntil(() => File.Exists(Folder["join.json"]));
        var (first, second) = (Start(Node(0)), Start(Node(1)));
        WaitUntil(() => Lines("run/rounds.csv").Length > 2);
        Signal(second, "KILL");
        var withBoth = Lines("run/rounds.csv").Length;
        WaitUntil(() => Lines("run/rounds.csv").Length > withBoth + 3);
        Signal(server, "KILL");

        var done = (int)Json("run/checkpoint.json")["aggregator"]!["roundsDone"]!;
        Run("run", "--resume", "run").Failed(2, "irsfl serve --resume");
        second = Start(Node(1));
        var shown = Run("serve", "--resume", "run", "--rounds", $"{done + 2}").Succeeded().Output;
        Assert.All([first, second], node => Assert.True(node.WaitForExit(Subprocess.Patience) && node.ExitCode == 0));
        Assert.Equal(NpyReader.ReadFlat(Folder["0.npy"]), NpyReader.ReadFlat(Folder["1.npy"]));

        var summary = Json("run/summary.json");
        var missed = done + 2 - (int)summary["roundsByNode"]![1]!;
        Assert.Equal(done + 2, (int)summary["roundsByNode"]![0]!);
        Assert.Contains($"node 1 missed {missed}.", shown);
        Assert.Contains("as the server estimates it", shown);
        Assert.DoesNotContain("NMSE, measured", shown);
        var report = File.ReadAllText(Folder["run/report.html"]);
        Assert.Contains($"<td>{done - missed + 1} to {done}</td>", report);
        Assert.Contains("estimates the NMSE", report);
    }

    [Fact]
    public void Nodes_with_the_same_images_train_the_model_of_one_process()
    {
        WriteImages(Folder["images"]);
        string[] training =
        [
            "free",
            .. Bench,
            "--rounds",
            "3",
            .. Set("training.initial_weight_std=0.01", "training.shards=dirichlet"),
            .. Set("nodes.count=3", "training.participation=0.6", "training.local_steps=2", "training.batch_size=8"),
        ];
        var server = Start(["serve", .. training, .. Patient, "--score", "--join", "join.json", "--out", "served"]);
        Run(["run", .. training, "--data", "images", "--out", "alone"]).Succeeded();
        WaitUntil(() => File.Exists(Folder["join.json"]));
        string[] node = ["node", "join.json", "--data", "images", "--share-gradients", "--wait", "900"];
        Start([.. node, "--index", "0"]);
        Start([.. node, "--index", "2"]);
        Assert.Contains("its shard", Run([.. node, "--index", "1", "--out", "model.npy"]).Succeeded().Errors);
        Assert.True(server.WaitForExit(Subprocess.Patience));

        var (alone, served) = (NpyReader.ReadFlat(Folder["alone/model.npy"]), NpyReader.ReadFlat(Folder["model.npy"]));
        Assert.InRange(Lab.NmseDb(served, alone), double.NegativeInfinity, -60);
        Assert.Equal((double)Json("alone/summary.json")["nmseDb"]!, (double)Json("served/summary.json")["nmseDb"]!, 0.1);
    }

    [Fact]
    public void The_air_is_the_all_reduce_of_PyTorch_for_several_buckets_and_for_bfloat16()
    {
        Needs.Files("python3-torch", "/usr/lib/python3/dist-packages/torch");
        var server = Start(["serve", "free", .. Bench, .. Patient, "--join", "join.json", "--out", "run"]);
        WaitUntil(() => File.Exists(Folder["join.json"]));
        Python(
            "numpy",
            """
            import numpy as np, torch, irsfl
            from torch import distributed, nn
            child = os.fork()
            rank = int(child == 0)
            os.environ['GLOO_SOCKET_IFNAME'] = 'lo'
            distributed.init_process_group('gloo', f'file://{os.getcwd()}/group', rank=rank, world_size=2)

            # Old gloo cannot broadcast bfloat16, and the seed already makes the first models equal.
            nn.parallel.distributed._sync_module_states = lambda **_: None
            # The first bucket has a size of its own, of 1 MiB.
            distributed._DEFAULT_FIRST_BUCKET_BYTES = 1000

            def error_db(found, wanted): return float(10 * torch.log10((found - wanted).square().sum() / wanted.square().sum()))
            def network(dtype):
                torch.manual_seed(1)
                return nn.Sequential(nn.Linear(30, 40), nn.Tanh(), nn.Linear(40, 40), nn.Tanh(), nn.Linear(40, 10)).to(dtype)
            def gradient(model, seed):
                model.zero_grad()
                inputs = torch.randn(16, 30, generator=torch.Generator().manual_seed(seed))
                model(inputs.to(next(model.parameters()).dtype)).square().mean().backward()
                return torch.cat([parameter.grad.reshape(-1) for parameter in model.parameters()])
            buckets = set()
            def hook(node, bucket):
                buckets.add(bucket.index())
                return irsfl.torch.air_hook(node, bucket)

            with irsfl.Node('join.json', rank, wait_s=900) as node:
                for dtype in (torch.float32, torch.bfloat16):
                    model = nn.parallel.DistributedDataParallel(network(dtype), bucket_cap_mb=0.001)
                    model.register_comm_hook(node, hook if dtype == torch.float32 else irsfl.torch.air_hook)
                    for step in range(2):
                        exact = sum(gradient(network(dtype), 2 * step + other).float() for other in range(2)) / 2
                        found = gradient(model, 2 * step + rank)
                        assert found.dtype == dtype and -60 < error_db(found.float(), exact) < -17, error_db(found.float(), exact)
                assert len(buckets) > 1 and node.rounds_done == 4

                tensor = torch.linspace(-1, 1, len(found)).reshape(2, -1).bfloat16().requires_grad_()
                before, mean = node.sum_of_means(), node.aggregate(tensor * (1 + 2 * rank), sample_count=3 - 2 * rank)
                assert mean.dtype == np.float32 and error_db(torch.from_numpy(mean), 1.5 * tensor.float()) < -17
                assert np.allclose(node.sum_of_means() - before, mean.ravel(), atol=1e-6)
                try:
                    node.aggregate(['a'])
                except irsfl.BadInputError:
                    pass
                try:
                    node.aggregate(tensor)
                    raise AssertionError('it has not left')
                except irsfl.BadInputError as error:
                    assert 'has left' in str(error)
            if not child:
                os._exit(0)
            assert os.waitpid(child, 0)[1] == 0
            """
        );
        Assert.True(server.WaitForExit(Subprocess.Patience) && server.ExitCode == 0);
        Assert.Equal(5, (int)Json("run/summary.json")["rounds"]!);
    }
}
