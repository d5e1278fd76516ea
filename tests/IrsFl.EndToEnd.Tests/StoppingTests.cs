namespace IrsFl.EndToEnd.Tests;

/// <summary>What the tool does when its caller is interrupted or dies.</summary>
public sealed class StoppingTests : ToolTest
{
    // With one symbol in a burst, the endless gradients take 20,000 bursts.
    private const string Prelude = """
        import io, json, signal, subprocess, threading, time, numpy as np, irsfl
        small = {'nodes.count': 2, 'irs.rows': 2, 'irs.columns': 4, 'simulation.receiver_antenna_gain_db': 30}
        slow = small | {'aggregation.max_burst_symbols': 1}
        rows = np.random.default_rng(1).standard_normal((2, 500)).astype(np.float32)
        endless = np.tile(rows, 4000)
        def is_mean(got): return ((got - rows.mean(0)) ** 2).sum() < 0.1 * (rows.mean(0) ** 2).sum()
        def is_sending(stem): return os.path.exists(part := f'run/recording/{stem}.part') and os.path.getsize(part) > 0
        def wait_until(holds):
            while not holds(): time.sleep(0.005)
        def interrupted(call, *arguments):
            try:
                call(*arguments)
            except KeyboardInterrupt:
                return True
        signal.signal(signal.SIGINT, signal.default_int_handler)

        """;

    // The forked worker outlives its parent, and must not keep the tool's stdin open.
    [Theory]
    [InlineData("Bench")]
    [InlineData("Aggregator")]
    public void When_Python_is_killed_within_a_round_the_tool_stops_and_frees_the_bench(string kind)
    {
        Script(
            $$"""
            worker_ends, end_worker = os.pipe()
            if (trainer := os.fork()) == 0:
                os.close(end_worker)
                air = irsfl.{{kind}}(settings=slow, out='run', record=True)
                if os.fork() == 0:
                    os.read(worker_ends, 1)
                    os._exit(0)
                air.aggregate(endless)
                os._exit(0)
            wait_until(lambda: is_sending('round-0001'))
            os.kill(trainer, signal.SIGKILL)
            wait_until(lambda: not os.path.exists('run/.lock'))
            """
        );
        Assert.Contains("Round 1 did not finish", Lines("run/log.jsonl")[^1]);
    }

    [Fact]
    public void A_stream_answers_all_of_an_input_that_has_ended_and_stops_when_its_reader_goes()
    {
        Script(
            """
            def stream(out, arrays):
                settings = [word for key, value in slow.items() for word in ('--set', f'{key}={value}')]
                command = [os.environ['IRSFL'], 'aggregate', '--stream', '--record', '--out', out, *settings]
                tool = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
                for array in arrays:
                    np.save(saved := io.BytesIO(), array)
                    tool.stdin.write(saved.getvalue())
                tool.stdin.close()
                return tool

            patient = stream('whole', [rows, rows])
            answers = io.BytesIO(patient.stdout.read())
            assert is_mean(np.load(answers)) and is_mean(np.load(answers)) and patient.wait() == 0

            left = stream('run', [endless])
            wait_until(lambda: is_sending('round-0001'))
            left.stdout.close()
            assert left.wait() == 130
            """
        );
        Assert.Contains("Round 1 did not finish", Lines("run/log.jsonl")[^1]);
    }

    // Jupyter and a terminal both signal the whole process group.
    [Theory]
    [InlineData("Bench", ".mean")]
    [InlineData("Aggregator", "")]
    public void An_interrupt_cancels_the_round_and_keeps_the_bench_and_its_calibration(string kind, string mean)
    {
        Script(
            $$"""
            os.setpgid(0, 0)
            def interrupt_round_2():
                wait_until(lambda: is_sending('round-0002'))
                os.killpg(0, signal.SIGINT)
            with irsfl.{{kind}}(settings=slow, out='run', record=True) as air:
                air.aggregate(rows)
                for count in (1, 2):
                    threading.Thread(target=interrupt_round_2).start()
                    assert interrupted(air.aggregate, endless)
                    assert open('run/log.jsonl').read().count('Round 2 did not finish') == count
                assert is_mean(air.aggregate(rows){{mean}})
            try:
                irsfl.Bench(out='run')
                raise AssertionError
            except irsfl.BadInputError as error:
                assert 'calibration.json' in str(error) and '--resume' not in str(error), error
            """
        );
        Assert.Equal(2, (int)Json("run/summary.json")["rounds"]!);
        Assert.Single(Lines("run/log.jsonl"), line => line.Contains("Calibrated (", StringComparison.Ordinal));
        Assert.Equal(2, Directory.GetFiles(Folder["run/recording"], "*unfinished*data").Length);
    }

    // A relay stands for the tool. Within a large array it interrupts Python, and goes on only when that has been handled.
    [Fact]
    public void An_interrupt_within_a_half_written_or_half_read_array_leaves_the_pipe_in_step() =>
        Script(
            """"
            with open('relay', 'w') as relay:
                relay.write(f"""#!{sys.executable}
            import os, signal, subprocess, threading, time
            tool = subprocess.Popen([os.environ['IRSFL'], 'pipe'], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
            def pump(source, target, name, passed=0):
                while chunk := os.read(source, 4096):
                    os.write(target.fileno(), chunk)
                    passed += len(chunk) if os.path.exists(name) else 0
                    if passed > 100_000 and os.path.exists(name):
                        os.kill(os.getppid(), signal.SIGINT)
                        while os.path.exists(name): time.sleep(0.005)
                target.close()
            threading.Thread(target=pump, args=(0, tool.stdin, 'writing')).start()
            pump(tool.stdout.fileno(), open(1, 'wb'), 'reading')
            """)
            os.chmod('relay', 0o700)
            def handle(*_):
                os.remove(moment)
                raise KeyboardInterrupt
            signal.signal(signal.SIGINT, handle)
            with irsfl.Aggregator(settings={'aggregation.scheme': 'ideal'}, executable='./relay') as air:
                for moment in ('writing', 'reading'):
                    open(moment, 'w').close()
                    assert interrupted(air.aggregate, endless[:, :500_000])
                    assert np.allclose(air.aggregate(rows), rows.mean(0))
            """"
        );

    private void Script(string script)
    {
        Needs.Linux();
        Python("numpy", Prelude + script);
    }
}
